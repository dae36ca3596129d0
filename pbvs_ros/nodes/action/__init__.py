"""The `servo_to` action on ROS: its server, its messages, and the switching of controllers."""
