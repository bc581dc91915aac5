"""Normal draws, the paths that they give, and ways to reduce their noise."""
