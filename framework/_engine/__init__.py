"""Policies, jobs, the plan and its runs."""
