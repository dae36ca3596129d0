"""`epipolar_pf`: the camera's motion from two views of a scene that has no model."""
