"""The topic `obstacles`: markers become pieces of the scene, a little between each two ticks."""

import math
import struct
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy
from visualization_msgs.msg import Marker, MarkerArray

from pbvs_ros.config.obstacle_file import LARGEST, MAX_OBSTACLES, Form, Solid
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.collision.pieces import Piece, primitive
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging.cdr import elements
from pbvs_ros.nodes.messaging.inbox import Inbox, latched

TOPIC, _DEPTH = "obstacles", 50
_LISTS = Marker.CUBE_LIST, Marker.SPHERE_LIST
_FORMS = {Marker.CUBE: Form.box, Marker.SPHERE: Form.sphere, Marker.CYLINDER: Form.cylinder}
_FORMS |= {Marker.CUBE_LIST: Form.box, Marker.SPHERE_LIST: Form.sphere}
_LOOK = 0.5  # seconds between looks for a publisher that is transient local


@dataclass(frozen=True, eq=False)
class _Obstacle:
    pieces: list[Piece]
    rows: list[list[float]]
    expiry: float
    problem: str = ""


class ObstacleFeed:
    """`problem` is why some marker cannot be guarded against. The arm must then not move."""

    def __init__(self, node: CellNode) -> None:
        self._node, self.problem = node, ""
        self._inboxes, self._looked = [Inbox(node, MarkerArray, TOPIC, _DEPTH, raw=True)], -math.inf
        self._obstacles: dict[tuple[str, int], _Obstacle] = {}
        self._jobs: deque[Iterator[None]] = deque()
        self._expiry = math.inf

    @property
    def count(self) -> int:
        return len(self._obstacles)

    def poll(self, surroundings: Surroundings, q: Array) -> None:
        """Queue the messages that have come. `q` is where the arm is."""
        self._find_latched()
        messages = [data for inbox in self._inboxes for data, _ in inbox.take()]
        if len(self._jobs) > _DEPTH:
            self.problem = f"markers come on {TOPIC} faster than they can be read: send fewer"
        elif messages or (self._expiry < self._node.steady() and not self._jobs):
            self._jobs.extend(self._apply(data, surroundings, q) for data in messages or [b""])

    def work(self, seconds: float) -> None:
        """Go on with the queue for about this long."""
        deadline = time.monotonic() + seconds if self._jobs else 0.0
        while self._jobs and time.monotonic() < deadline:
            if next(self._jobs[0], self) is self:
                self._jobs.popleft()

    def _find_latched(self) -> None:
        """Asking every publisher for its old messages would put off those that keep none."""
        if len(self._inboxes) == 1 and time.monotonic() - self._looked > _LOOK:
            self._looked, topic = time.monotonic(), self._inboxes[0].topic
            offers = (info.qos_profile for info in self._node.get_publishers_info_by_topic(topic))
            if any(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers):
                self._inboxes.insert(
                    0, Inbox(self._node, MarkerArray, TOPIC, latched(_DEPTH), True)
                )

    def _apply(self, data: bytes, surroundings: Surroundings, q: Array) -> Iterator[None]:
        """A message takes effect as a whole, at its end."""
        now, motions = self._node.steady(), surroundings.scene.motions(q)
        kept = {key: old for key, old in self._obstacles.items() if old.expiry > now}
        try:
            for marker in elements(data, "visualization_msgs/Marker") if data else ():
                key = marker["ns"], marker["id"]
                if marker["action"] == Marker.DELETEALL:
                    kept = {k: v for k, v in kept.items() if key[0] not in ("", k[0])}
                elif marker["action"] == Marker.DELETE:
                    kept.pop(key, None)
                else:
                    yield from _add(kept, marker, now, surroundings, motions)
                yield
        except (struct.error, ValueError):
            self.problem = f"a message on {TOPIC} is not a MarkerArray of this ROS distribution"
            return
        self._obstacles, obstacles = kept, kept.values()
        self._expiry = min((obstacle.expiry for obstacle in obstacles), default=math.inf)
        problem = next((obstacle.problem for obstacle in obstacles if obstacle.problem), "")
        pieces = [piece for obstacle in obstacles for piece in obstacle.pieces]
        if len(pieces) > MAX_OBSTACLES:
            self.problem = f"{TOPIC} holds over {MAX_OBSTACLES} shapes: delete some"
            return
        rows = np.array([row for obstacle in obstacles for row in obstacle.rows])
        yield
        surroundings.set_extra(pieces, rows)
        self.problem = problem


def _add(
    obstacles: dict[tuple[str, int], _Obstacle],
    marker: dict[str, Any],
    now: float,
    surroundings: Surroundings,
    motions: Array,
) -> Iterator[None]:
    name = f"{' '.join(marker['ns'].split())[:60] or 'marker'} {marker['id']}"
    lifetime = marker["lifetime"]["sec"] + 1e-9 * marker["lifetime"]["nanosec"]
    pieces, rows, problem = [], [], ""
    try:
        for piece in _pieces(marker, name):
            body, frames = surroundings.bodies.locate(marker["header"]["frame_id"].lstrip("/"))
            if not marker["frame_locked"]:  # as in RViz, it stays where its frame is now
                body, frames = 0, [motions[body] @ frame for frame in frames]
            pieces.append(piece.placed(body, [frame @ _pose(marker["pose"]) for frame in frames]))
            rows.append(pieces[-1].row())
            yield
    except InputError as error:
        problem = f'the marker "{name}" on {TOPIC} is refused: {str(error).rstrip(".?")}'
    expiry = now + lifetime if lifetime > 0 else math.inf
    obstacles[marker["ns"], marker["id"]] = _Obstacle(pieces, rows, expiry, problem)


def _pieces(marker: dict[str, Any], name: str) -> Iterator[Piece]:
    """In the marker's own frame. Text, arrows, lines and points are only drawings."""
    kind, scale, points = marker["type"], np.abs([*marker["scale"].values()]), marker["points"]
    if kind == Marker.MESH_RESOURCE:
        raise InputError("a mesh's file belongs in guard.obstacles. Send a TRIANGLE_LIST")
    if kind not in _FORMS and kind != Marker.TRIANGLE_LIST:
        return
    if len(points) > MAX_OBSTACLES * (3 if kind == Marker.TRIANGLE_LIST else 1):
        raise InputError(f"it has over {MAX_OBSTACLES} parts")
    if not (0 < scale.max() <= LARGEST and (np.abs(points) <= LARGEST).all()):
        raise InputError(f"its scale must be above 0, and all of it within {LARGEST:g} m")
    if kind == Marker.TRIANGLE_LIST:
        triangles = (points * scale)[: len(points) // 3 * 3].reshape(-1, 3, 3)
        yield from (Piece(name, triangle) for triangle in triangles)
        return
    form = _FORMS[kind]
    round_size = (scale.max() / 2,) if form is Form.sphere else (scale[:2].max() / 2, scale[2])
    piece = primitive(
        Solid(name, form, tuple(scale) if form is Form.box else round_size, np.eye(4))
    )
    yield from (piece.placed(0, [se3.pose(p)]) for p in points) if kind in _LISTS else [piece]


def _pose(pose: dict[str, dict[str, float]]) -> Array:
    """RViz takes a quaternion of zeros for no rotation."""
    xyz, xyzw = [*pose["position"].values()], [*pose["orientation"].values()]
    if not all(abs(value) <= LARGEST for value in xyz + xyzw):
        raise InputError(f"its pose must be finite, and within {LARGEST:g} m")
    return se3.pose(xyz, xyzw if math.hypot(*xyzw) > 1e-6 else (0, 0, 0, 1))
