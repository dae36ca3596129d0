"""The ROS side of the operator's commands."""
