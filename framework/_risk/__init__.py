"""How a value moves: risk tables, hedges, stresses and their aggregation."""
