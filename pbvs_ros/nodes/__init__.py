"""The ROS 2 nodes and their launchers: the only place that imports ROS."""
