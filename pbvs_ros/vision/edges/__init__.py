"""Following a polyhedron by its straight edges."""
