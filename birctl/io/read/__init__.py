"""Read a matrix as people save it. `matrix.open_source` is the way in."""
