"""Reading stamps and poses out of ROS messages, whether they come from rclpy or from a bag."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.transform_tree import TransformTree


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def read_twist(twist: Any) -> Array:
    linear, angular = twist.linear, twist.angular
    return np.array((linear.x, linear.y, linear.z, angular.x, angular.y, angular.z))


def read_pose(position: Any, orientation: Any) -> Array:
    p, q = position, orientation
    return pose_of((p.x, p.y, p.z, q.x, q.y, q.z, q.w))


def pose_of(numbers: Sequence[float]) -> Array:
    """Of a position and a quaternion. It is NaN if the quaternion is zero or absurd."""
    if not 1e-3 < math.hypot(*numbers[3:]) < 1e100:
        return np.full((4, 4), np.nan)
    return se3.pose(numbers[:3], numbers[3:])


def add_transforms(tree: TransformTree, message: Any, is_static: bool) -> None:
    """Put the finite transforms of a `TFMessage` into `tree`."""
    for item in message.transforms:
        pose = read_pose(item.transform.translation, item.transform.rotation)
        if np.isfinite(pose).all():
            parent, child = item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/")
            tree.add(parent, child, pose, None if is_static else seconds(item.header.stamp))
