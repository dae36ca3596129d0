"""The topic `markers`, for RViz. The estimator has its own share, since a replay runs it alone."""

import math
import textwrap
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.base import ERROR, OK, WARN, CellNode
from pbvs_ros.nodes.messaging import convert, drawing
from pbvs_ros.nodes.messaging.drawing import BLUE, GREEN, ORANGE, RED, WHITE, YELLOW
from pbvs_ros.nodes.messaging.feeds import CameraFeed
from pbvs_ros.supervision.controller import Controller

_BALL, _SHAFT = 0.015, 0.008  # diameters
_LEVER = 0.2  # metres of arrow for a radian
_STEP = 0.005  # metres between the points of the trail
_REWIND = 1.0  # seconds back in time that mean that a bag has begun again
_MAX_POINTS = 200  # of a target or the trail
_BOX_EDGES = [i for a in range(8) for b in (1, 2, 4) if not a & b for i in (a, a | b)]
_BEHIND_THE_CAMERA = np.array([0.0, 0.0, -0.1])
_COLOURS = {OK: WHITE, WARN: YELLOW, ERROR: RED}


class EstimatorMarkers:
    """The target, the cameras and the trail of the tip."""

    def __init__(self, node: CellNode) -> None:
        self._node, self._topic = node, drawing.MarkerTopic(node, "markers")
        self._cameras: dict[str, CameraFeed] = {}  # subscribed to once someone looks
        self._trail: deque[Point] = deque(maxlen=_MAX_POINTS)
        self._trail_end, self._stamp = np.full(3, math.inf), -math.inf
        self._drawn: tuple[Target, Marker] | None = None

    def show(self, rig: Rig, target: Target, estimate: Estimate) -> None:
        if not self._topic.is_due():
            return
        if estimate.stamp < self._stamp - _REWIND:
            self._trail.clear()
        self._stamp = estimate.stamp
        if self._drawn is None or self._drawn[0] is not target:
            self._drawn = target, _outline(target)
        outline = self._drawn[1]
        outline.pose = convert.to_pose(estimate.base_M_target)
        if self._node.cell.estimate_in == "tip":
            self._topic.send([outline], estimate.stamp, rig.tip_frame)
        else:
            markers = [outline, *self._frustums(rig, estimate.stamp), *self._path(rig)]
            self._topic.send(markers, estimate.stamp, rig.base_frame)

    def _frustums(self, rig: Rig, stamp: float) -> Iterator[Marker]:
        names = self._node.cell.cameras
        self._cameras = self._cameras or {name: CameraFeed(self._node, name) for name in names}
        for name, feed in self._cameras.items():
            with suppress(InputError, Unavailable):
                pose = rig.frame_pose(rig.optical_frame(name), stamp)
                yield drawing.frustum(f"camera {name}", feed.camera(), pose, WHITE)

    def _path(self, rig: Rig) -> Iterator[Marker]:
        with suppress(Unavailable):
            if np.linalg.norm((tip := rig.tip_pose()[:3, 3]) - self._trail_end) > _STEP:
                self._trail.append(convert.to_xyz(Point, tip))
                self._trail_end = tip
        if len(self._trail) > 1:
            marker = drawing.shape("trail", Marker.LINE_STRIP, np.empty((0, 3)), GREEN)
            marker.points = list(self._trail)
            yield marker


class ControllerMarkers:
    """The state in words, the goal and the twist."""

    def __init__(self, node: CellNode) -> None:
        self._node, self._topic = node, drawing.MarkerTopic(node, "markers")
        self._latest: tuple[Estimate, Array | None] | None = None

    def note(self, estimate: Estimate, twist: Array | None) -> None:
        self._latest = estimate, twist

    def show(self, rig: Rig, controller: Controller) -> None:
        if not self._topic.is_due():
            return
        latest, self._latest = self._latest, None
        markers = [self._caption(controller.error if latest else None)]
        if latest:
            estimate, twist = latest
            markers += self._goal(estimate.base_M_target, controller)
            markers += _arrows(rig.tip_pose(), np.zeros(6) if twist is None else twist)
        self._topic.send(markers, self._node.now(), rig.base_frame)

    def _caption(self, error: Array | None) -> Marker:
        level, message, _ = self._node.health()
        lines = textwrap.wrap(message, 50)
        if error is not None:
            distance, angle = se3.magnitudes(error)
            lines.append(f"{1e3 * distance:.1f} mm and {math.degrees(angle):.1f} deg from the goal")
        place = drawing.ABOVE_THE_ARM if self._node.cell.has_arm else _BEHIND_THE_CAMERA
        return drawing.caption("state", "\n".join(lines), place, _COLOURS[level])

    def _goal(self, base_M_target: Array, controller: Controller) -> Iterator[Marker]:
        if (goal := controller.supervisor.goal) is None:
            return
        pose = base_M_target @ se3.inverse(goal)
        if (camera := controller.servo.camera) and self._node.cell.steers_camera:
            yield drawing.frustum("goal", camera, pose, BLUE)
        else:
            yield drawing.shape("goal", Marker.SPHERE_LIST, pose[None, :3, 3], BLUE, _BALL)


def _outline(target: Target) -> Marker:
    """In its own frame: a mesh's bounding box, a model's edges, or else its features."""
    ends = _BOX_EDGES if isinstance(target, MeshTarget) else target.segments.flatten()
    if 0 < len(ends) <= _MAX_POINTS:
        return drawing.shape("target", Marker.LINE_LIST, target.points[ends], ORANGE)
    points = target.points[:: math.ceil(len(target.points) / _MAX_POINTS)]
    return drawing.shape("target", Marker.SPHERE_LIST, points, ORANGE, _BALL)


def _arrows(base_M_tip: Array, twist: Array) -> Iterator[Marker]:
    """As long as one second of the motion. One that would be a mere stub is deleted."""
    halves = ("linear", twist[:3], GREEN), ("angular", _LEVER * twist[3:], BLUE)
    for name, vector, colour in halves:
        ends = se3.transform(base_M_tip, np.array([np.zeros(3), vector]))
        arrow = drawing.shape(f"twist, {name}", Marker.ARROW, ends, colour, _SHAFT)
        arrow.action = Marker.ADD if np.linalg.norm(vector) > _SHAFT else Marker.DELETE
        yield arrow
