"""The ROS side of the view in the browser."""
