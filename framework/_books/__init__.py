"""Many policies at once: reading them, valuing them, and reporting on them."""
