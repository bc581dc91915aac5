"""A market composed of rates, funds and inflation."""
