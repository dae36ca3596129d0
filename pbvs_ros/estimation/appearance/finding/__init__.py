"""Finding the mesh, and deciding whether to believe a find."""
