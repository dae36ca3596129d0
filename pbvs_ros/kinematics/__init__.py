"""The arm's description, its measured joints, and where each camera is."""
