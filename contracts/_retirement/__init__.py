"""Options on the price of a life annuity at retirement (Frehen, Hoevenaars, Palm and Schotman, 2008)."""
