"""Variable annuities: an account in funds, and the guarantees that are composed onto it."""
