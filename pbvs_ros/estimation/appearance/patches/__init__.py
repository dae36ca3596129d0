"""The mesh's surface, against the grey levels of the image."""
