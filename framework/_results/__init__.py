"""Valuations and tables: how they add up, print, plot and are written."""
