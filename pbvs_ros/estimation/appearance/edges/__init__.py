"""The mesh's outline and creases, against steps in the image."""
