"""Annuitas."""
