"""What RViz shows of the controller: cameras, the target, the goal, the trail and the twist."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.feeds import CameraFeed
from pbvs_ros.supervision.controller import Controller

_PERIOD = 0.1
_ORANGE, _BLUE = (1.0, 0.55, 0.0), (0.0, 0.75, 1.0)
_GREEN, _WHITE = (0.4, 0.8, 0.4), (0.9, 0.9, 0.9)
_BALL, _SHAFT = 0.012, 0.005  # diameters
_LEVER = 0.2  # metres of arrow for a radian
_FRUSTUM_EDGES = [0, 1, 0, 2, 0, 3, 0, 4, 1, 2, 2, 3, 3, 4, 4, 1]


class Markers:
    def __init__(self, node: CellNode, target: Target, cameras: dict[str, CameraFeed]) -> None:
        self._publisher = node.create_publisher(MarkerArray, "markers", 1)
        self.target, self._cameras, self._shown = target, cameras, -math.inf
        self._is_camera = node.cell.steers_camera
        self._trail: deque[Array] = deque(maxlen=200)
        self._latest: tuple[Estimate, Array | None] | None = None

    def note(self, estimate: Estimate, twist: Array | None) -> None:
        self._latest = estimate, twist

    def show(self, rig: Rig, controller: Controller) -> None:
        """Publish what was last noted: ten times a second, while someone subscribes."""
        if self._latest is None:
            return
        estimate, twist = self._latest
        is_due = abs(estimate.stamp - self._shown) >= _PERIOD
        if not (is_due and self._publisher.get_subscription_count()):
            return
        self._shown = estimate.stamp
        self._trail.append(controller.base_M_camera[:3, 3])
        points = se3.transform(estimate.base_M_target, self.target.points)
        markers = [
            _marker("target", Marker.SPHERE_LIST, points, _ORANGE, _BALL),
            _marker("trail", Marker.LINE_STRIP, np.array([self._trail[0], *self._trail]), _GREEN),
            *self._frustums(rig, estimate.stamp),
            *self._goal(estimate.base_M_target, controller),
            *(() if twist is None else _arrows(rig.tip_pose(), twist)),
        ]
        for marker in markers:
            marker.header = convert.to_header(estimate.stamp, rig.base_frame)
        self._publisher.publish(MarkerArray(markers=markers))

    def _frustums(self, rig: Rig, stamp: float) -> Iterator[Marker]:
        for name, feed in self._cameras.items():
            with suppress(InputError, Unavailable):
                lines = _frustum(feed.camera(), rig.frame_pose(rig.optical_frame(name), stamp))
                yield _marker(f"camera {name}", Marker.LINE_LIST, lines, _WHITE)

    def _goal(self, base_M_target: Array, controller: Controller) -> Iterator[Marker]:
        if (goal := controller.supervisor.goal) is None:
            return
        pose = base_M_target @ se3.inverse(goal)
        if (camera := controller.servo.camera) and self._is_camera:
            yield _marker("goal", Marker.LINE_LIST, _frustum(camera, pose), _BLUE)
        else:
            yield _marker("goal", Marker.SPHERE_LIST, pose[None, :3, 3], _BLUE, _BALL)


def _arrows(base_M_tip: Array, twist: Array) -> Iterator[Marker]:
    """As long as one second of the motion."""
    halves = ("linear", twist[:3], _GREEN), ("angular", _LEVER * twist[3:], _BLUE)
    for name, vector, colour in halves:
        ends = se3.transform(base_M_tip, np.array([np.zeros(3), vector]))
        yield _marker(f"twist, {name}", Marker.ARROW, ends, colour, _SHAFT)


def _frustum(camera: Camera, base_M_camera: Array) -> Array:
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (camera.width, camera.height)
    rays = (corners - (camera.cx, camera.cy)) / (camera.fx, camera.fy)
    points = np.vstack([np.zeros(3), 0.08 * np.column_stack([rays, np.ones(4)])])
    return se3.transform(base_M_camera, points[_FRUSTUM_EDGES])


def _marker(
    name: str, kind: int, points: Array, rgb: tuple[float, float, float], size: float = 0.002
) -> Marker:
    colour = ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=0.9)
    marker = Marker(
        ns=name, type=kind, color=colour, points=[convert.to_xyz(Point, p) for p in points]
    )
    others = {Marker.SPHERE_LIST: (size, size), Marker.ARROW: (2 * size, 0.0)}.get(kind, (0.0, 0.0))
    marker.scale, marker.lifetime.sec = Vector3(x=size, y=others[0], z=others[1]), 1
    return marker
