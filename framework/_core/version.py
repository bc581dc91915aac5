"""The version of Annuitas."""

__version__ = "0.3.0"
