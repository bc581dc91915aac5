"""The pricers."""
