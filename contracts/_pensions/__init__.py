"""Personal pensions with risk sharing (van Bilsen and Bovenberg, 2016)."""
