"""Running a payoff once on stand-ins, and keeping it as a program of operations on rows of paths."""
