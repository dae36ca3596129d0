"""SE(3), camera models and pose from points."""
