"""The runs on made-up paths that refuse a mistaken payoff."""
