"""A simulated arm, camera and target."""
