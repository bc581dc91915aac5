"""Sampling: normal draws, paths, runs, control variates, and regression on what is known."""
