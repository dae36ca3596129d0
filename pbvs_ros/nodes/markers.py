"""What RViz shows of the controller: cameras, the target, the goal, the trail and the twist."""

import math
from collections import deque
from contextlib import suppress

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from pbvs_ros.config.target import Target
from pbvs_ros.control.controller import Controller
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.rig import Rig
from pbvs_ros.nodes import convert
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.feeds import CameraFeed

_PERIOD = 0.1
_ORANGE, _BLUE, _GREEN, _WHITE = (
    (1.0, 0.55, 0.0),
    (0.0, 0.75, 1.0),
    (0.4, 0.8, 0.4),
    (0.9, 0.9, 0.9),
)
_FRUSTUM_EDGES = [0, 1, 0, 2, 0, 3, 0, 4, 1, 2, 2, 3, 3, 4, 4, 1]


class Markers:
    def __init__(self, node: CellNode, target: Target, cameras: dict[str, CameraFeed]) -> None:
        self._publisher = node.create_publisher(MarkerArray, "markers", 1)
        self._target, self._cameras, self._shown = target, cameras, -math.inf
        self._is_camera = node.cell.steers_camera
        self._trail: deque[Array] = deque(maxlen=200)

    def show(
        self, rig: Rig, estimate: Estimate, controller: Controller, twist: Array | None
    ) -> None:
        """Publish ten times a second, while someone subscribes."""
        if (
            abs(estimate.stamp - self._shown) < _PERIOD
            or not self._publisher.get_subscription_count()
        ):
            return
        self._shown, target = estimate.stamp, estimate.base_M_target
        self._trail.append(controller.base_M_camera[:3, 3])
        markers = [
            _marker(
                "target",
                Marker.SPHERE_LIST,
                se3.transform(target, self._target.points),
                _ORANGE,
                0.012,
            ),
            _marker("trail", Marker.LINE_STRIP, np.array([self._trail[0], *self._trail]), _GREEN),
        ]
        for name, feed in self._cameras.items():
            with suppress(InputError, Unavailable):
                pose = rig.frame_pose(rig.optical_frame(name), estimate.stamp)
                markers.append(
                    _marker(
                        f"camera {name}", Marker.LINE_LIST, _frustum(feed.camera(), pose), _WHITE
                    )
                )
        if controller.camera_M_goal is not None:
            pose, camera = target @ se3.inverse(controller.camera_M_goal), controller.servo.camera
            if camera and self._is_camera:
                markers.append(_marker("goal", Marker.LINE_LIST, _frustum(camera, pose), _BLUE))
            else:
                markers.append(_marker("goal", Marker.SPHERE_LIST, pose[None, :3, 3], _BLUE, 0.012))
        if twist is not None:  # arrows as long as one second of the motion; a radian is 0.2 m
            tip = rig.tip_pose()
            for name, vector, colour in (
                ("twist, linear", twist[:3], _GREEN),
                ("twist, angular", 0.2 * twist[3:], _BLUE),
            ):
                markers.append(
                    _marker(
                        name,
                        Marker.ARROW,
                        se3.transform(tip, np.array([0 * vector, vector])),
                        colour,
                        0.005,
                    )
                )
        for marker in markers:
            marker.header = convert.to_header(estimate.stamp, rig.base_frame)
        self._publisher.publish(MarkerArray(markers=markers))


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
