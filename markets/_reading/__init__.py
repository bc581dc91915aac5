"""Curves and swaption quotes, from the files that they come in."""
