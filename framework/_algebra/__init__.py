"""Exact values and bounds, derived from a payoff by running it on symbols."""
