"""The least that a node can do: pass a message on, or publish at 1 kHz."""

import sys
import time

import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import Float64MultiArray

CHAIN = [
    (Image, "/camera/image_raw"),
    (PointCloud2, "/bare/a"),
    (Odometry, "/bare/b"),
    (TwistStamped, "/bare/twist"),
]


def relay(node, index):
    (kind, topic), (next_kind, next_topic) = CHAIN[index : index + 2]
    publisher = node.create_publisher(next_kind, next_topic, 10)
    node.create_subscription(
        kind,
        topic,
        lambda m: publisher.publish(next_kind(header=m.header)),
        qos_profile_sensor_data,
    )
    rclpy.spin(node)


def loop(node):
    publisher, message = (
        node.create_publisher(Float64MultiArray, "/bare/commands", 100),
        Float64MultiArray(data=[0.0] * 6),
    )
    deadline = time.monotonic()
    while rclpy.ok():
        deadline += 0.001
        time.sleep(max(deadline - time.monotonic(), 0))
        publisher.publish(message)


if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node(f"bare_{sys.argv[1]}")
    try:
        loop(node) if sys.argv[1] == "loop" else relay(node, int(sys.argv[1]))
    except (ExternalShutdownException, RuntimeError):
        sys.exit(0)
