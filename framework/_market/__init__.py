"""What a market is, and the Gaussian machinery that the built-in ones share."""
