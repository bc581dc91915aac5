"""Questions that take several valuations, or paths, to answer."""
