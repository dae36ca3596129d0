"""What RViz shows of the controller: the target, where the goal would put it, and the trail."""

import math
from collections import deque

from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from pbvs_ros.config.target import Target
from pbvs_ros.control.controller import Controller
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.rig import Rig
from pbvs_ros.nodes import convert

_PERIOD = 0.1


class Markers:
    def __init__(self, node: Node, target: Target) -> None:
        self._publisher = node.create_publisher(MarkerArray, "markers", 1)
        self._target, self._shown = target, -math.inf
        self._trail: deque[Point] = deque(maxlen=300)

    def show(
        self, rig: Rig, estimate: Estimate, controller: Controller, twist: Array | None
    ) -> None:
        """Publish ten times a second, while someone subscribes."""
        if (
            abs(estimate.stamp - self._shown) < _PERIOD
            or not self._publisher.get_subscription_count()
        ):
            return
        self._shown, base_M_camera = estimate.stamp, controller.base_M_camera
        camera_M_goal = controller.camera_M_goal
        self._trail.append(convert.to_xyz(Point, base_M_camera[:3, 3]))
        markers = [
            _marker(
                "target", Marker.SPHERE_LIST, self._points(estimate.base_M_target), (1.0, 0.55, 0.0)
            ),
            _marker("trail", Marker.LINE_STRIP, list(self._trail), (0.4, 0.8, 0.4), size=0.003),
        ]
        if camera_M_goal is not None:
            points = self._points(base_M_camera @ camera_M_goal)
            markers.append(_marker("goal", Marker.SPHERE_LIST, points, (0.0, 0.75, 1.0)))
        for marker in markers:
            marker.header = convert.to_header(estimate.stamp, rig.base_frame)
        self._publisher.publish(MarkerArray(markers=markers))

    def _points(self, base_M_target: Array) -> list[Point]:
        return [convert.to_xyz(Point, p) for p in se3.transform(base_M_target, self._target.points)]


def _marker(
    name: str, kind: int, points: list[Point], rgb: tuple[float, float, float], size: float = 0.015
) -> Marker:
    colour = ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=0.9)
    marker = Marker(ns=name, type=kind, points=points, color=colour)
    marker.scale, marker.lifetime.sec = Vector3(x=size, y=size, z=size), 1
    return marker
