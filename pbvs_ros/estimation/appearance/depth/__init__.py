"""The mesh's surface, against a depth image."""
