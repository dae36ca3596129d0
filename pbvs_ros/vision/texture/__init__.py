"""Following the corners of a scene that has no model."""
