"""Fields, errors, results and other parts that every layer uses."""
