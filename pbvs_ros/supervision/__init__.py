"""Whether the arm may move, and towards which goal."""
