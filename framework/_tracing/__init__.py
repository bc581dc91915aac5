"""Following a payoff through NumPy and Python, on stand-ins for its numbers."""
