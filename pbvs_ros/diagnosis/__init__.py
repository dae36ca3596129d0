"""Finding what is wrong with a live cell, from what was heard of it."""
