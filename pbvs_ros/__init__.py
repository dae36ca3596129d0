"""Position-based visual servoing of an eye-in-hand arm, for ROS 2."""
