"""The making of RViz's markers."""

import math
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging import convert

ORANGE, BLUE = ColorRGBA(r=1.0, g=0.55, b=0.0, a=1.0), ColorRGBA(r=0.0, g=0.75, b=1.0, a=1.0)
GREEN, WHITE = ColorRGBA(r=0.4, g=0.9, b=0.4, a=1.0), ColorRGBA(r=0.9, g=0.9, b=0.9, a=1.0)
RED, YELLOW = ColorRGBA(r=1.0, g=0.2, b=0.2, a=1.0), ColorRGBA(r=1.0, g=0.85, b=0.2, a=1.0)
ABOVE_THE_ARM = np.array([0.35, 0.0, 1.07])  # in the base frame; text among the links is hidden
_LETTER, _LINE = 0.04, 0.05  # heights, in metres
_PERIOD = 0.1
_FRUSTUM_DEPTH = 0.08
_FRUSTUM_EDGES = [0, 1, 0, 2, 0, 3, 0, 4, 1, 2, 2, 3, 3, 4, 4, 1]


class MarkerTopic:
    """For markers that are sent again and again, and vanish a second after the last time."""

    def __init__(self, node: CellNode, topic: str) -> None:
        self._node, self._asked = node, -math.inf
        self._publisher = node.create_publisher(MarkerArray, topic, 1)

    def is_due(self) -> bool:
        """True ten times a second, while someone subscribes."""
        if abs((now := self._node.steady()) - self._asked) < _PERIOD:
            return False
        self._asked = now
        return bool(self._publisher.get_subscription_count())

    def send(self, markers: Iterable[Marker], stamp: float, frame: str) -> None:
        array, header = MarkerArray(markers=list(markers)), convert.to_header(stamp, frame)
        for marker in array.markers:
            # Locked, because RViz does not wait for a marker's transform, but flags an error.
            marker.header, marker.frame_locked, marker.lifetime.sec = header, True, 1
        self._publisher.publish(array)


def shape(name: str, kind: int, points: Array, colour: ColorRGBA, size: float = 0.003) -> Marker:
    """Lines of this width, balls of this diameter, or an arrow with such a shaft."""
    others = {Marker.SPHERE_LIST: (size, size), Marker.ARROW: (2 * size, 0.0)}.get(kind, (0.0, 0.0))
    scale = Vector3(x=size, y=others[0], z=others[1])
    return Marker(ns=name, type=kind, color=colour, scale=scale, points=to_points(points))


def caption(name: str, text: str, position: Array, colour: ColorRGBA) -> Marker:
    scale = Vector3(x=0.4 * _LETTER, z=_LETTER)  # x is the width of a space; RViz's own is huge
    marker = Marker(ns=name, type=Marker.TEXT_VIEW_FACING, color=colour, scale=scale, text=text)
    rise = _LINE / 2 * text.count("\n")  # RViz centres it, and the last line should stay put
    marker.pose.position = convert.to_xyz(Point, position + np.array([0.0, 0.0, rise]))
    return marker


def frustum(name: str, camera: Camera, base_M_camera: Array, colour: ColorRGBA) -> Marker:
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (camera.width, camera.height)
    rays = (corners - (camera.cx, camera.cy)) / (camera.fx, camera.fy)
    points = np.vstack([np.zeros(3), _FRUSTUM_DEPTH * np.column_stack([rays, np.ones(4)])])
    lines = se3.transform(base_M_camera, points[_FRUSTUM_EDGES])
    return shape(name, Marker.LINE_LIST, lines, colour)


def to_points(points: Array) -> list[Point]:
    return [convert.to_xyz(Point, point) for point in np.asarray(points)]
