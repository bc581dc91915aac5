"""Sampling: normal draws, paths, control variates and exercise rules."""
