"""Finding and following printed markers, boards and grids."""
