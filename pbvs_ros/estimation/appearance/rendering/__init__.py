"""Drawing the mesh, on the CPU or with OpenGL."""
