"""The obstacles that come as markers, for drawing. Judging them is the generator's job."""

import math
import time
from collections import defaultdict
from itertools import islice

import numpy as np
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from pbvs_ros.config.obstacle_file import MAX_OBSTACLES, Form, Solid
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.nodes.messaging.inbox import Inbox, latched, sensor
from pbvs_ros.viewer.shapes import triangles

_TOPIC, _DEPTH = "obstacles", 50


class ObstacleWatch:
    def __init__(self, node: Node) -> None:
        self._inboxes = [Inbox(node, MarkerArray, _TOPIC, q(_DEPTH)) for q in (latched, sensor)]
        self._kept: dict[tuple[str, int], tuple[str, Array, float]] = {}  # link, corners, expiry
        self._by_link: dict[str, Array] = {}

    def by_link(self, chain: Chain, q: Array) -> dict[str, Array]:
        """Triangles, n×3×3, in each link that carries some. The same object until they change."""
        now, before = time.monotonic(), len(self._kept)
        self._kept = {key: kept for key, kept in self._kept.items() if kept[2] > now}
        has_expired = len(self._kept) < before
        markers = [m for box in self._inboxes for array, _ in box.take() for m in array.markers]
        for marker in markers:
            self._apply(marker, chain, q, now)
        if markers or has_expired:
            parts = defaultdict(list)
            for link, corners, _ in islice(self._kept.values(), MAX_OBSTACLES):
                parts[link].append(corners)
            self._by_link = {link: np.concatenate(corners) for link, corners in parts.items()}
        return self._by_link

    def _apply(self, marker: Marker, chain: Chain, q: Array, now: float) -> None:
        key, link = (marker.ns, marker.id), marker.header.frame_id.lstrip("/") or chain.base
        if marker.action == Marker.DELETEALL:
            self._kept = {k: v for k, v in self._kept.items() if marker.ns not in ("", k[0])}
            return
        self._kept.pop(key, None)
        if marker.action == Marker.DELETE or link not in chain.depths:
            return
        turn, place = marker.pose.orientation, marker.pose.position
        xyzw = (turn.x, turn.y, turn.z, turn.w)
        pose = se3.pose((place.x, place.y, place.z), xyzw if any(xyzw) else (0, 0, 0, 1))
        if not marker.frame_locked:
            link, pose = chain.base, chain.pose(q, link) @ pose
        corners = se3.transform(pose, _corners(marker).reshape(-1, 3)).reshape(-1, 3, 3)
        lifetime = marker.lifetime.sec + 1e-9 * marker.lifetime.nanosec
        if len(corners) and np.isfinite(corners).all():
            self._kept[key] = link, corners, now + lifetime if lifetime > 0 else math.inf


def _corners(marker: Marker) -> Array:
    """Of its triangles, in its own frame. Text, arrows, lines and points have none."""
    scale = np.abs([marker.scale.x, marker.scale.y, marker.scale.z])
    points = np.array([(p.x, p.y, p.z) for p in marker.points[: 3 * MAX_OBSTACLES]]).reshape(-1, 3)
    if marker.type == Marker.TRIANGLE_LIST:
        return (points * scale)[: len(points) // 3 * 3]
    form, size = {
        Marker.CUBE: (box := (Form.box, tuple(scale))),
        Marker.CUBE_LIST: box,
        Marker.SPHERE: (ball := (Form.sphere, (scale.max() / 2,))),
        Marker.SPHERE_LIST: ball,
        Marker.CYLINDER: (Form.cylinder, (scale[:2].max() / 2, scale[2])),
    }.get(marker.type, (None, ()))
    if form is None or not 0 < scale.max() < math.inf:
        return np.empty((0, 3))
    vertices, faces = triangles(Solid("", form, size, np.eye(4)))
    is_list = marker.type in (Marker.CUBE_LIST, Marker.SPHERE_LIST)
    return vertices[faces.ravel()] + (points[:MAX_OBSTACLES, None] if is_list else 0)
