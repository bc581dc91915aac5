"""Least squares: the rules by which a holder decides, and values on a later date."""
