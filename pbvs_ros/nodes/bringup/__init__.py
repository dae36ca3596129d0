"""Starting ROS and a cell's processes, and stopping them."""
