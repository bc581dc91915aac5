"""Recording one call on the members of a pool, and running it."""
