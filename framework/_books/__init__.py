"""Many policies at once: reading, valuing, stressing and writing them."""
