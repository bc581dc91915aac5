"""Contracts, and the scenario that they read."""
