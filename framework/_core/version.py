"""The version of Annuitas."""

__version__ = "0.2.0"
