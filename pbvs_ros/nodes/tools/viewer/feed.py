"""The viewer's subscriptions. They exist only while a browser is connected."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import String

from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.selection import Selection
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import select_target
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.freedom import Freedom
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.action import messages
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.feeds import RigFeed
from pbvs_ros.nodes.messaging.inbox import Inbox, Parser, latched, sensor
from pbvs_ros.nodes.tools.viewer.camera_watch import STALE, CameraWatch
from pbvs_ros.nodes.tools.viewer.obstacle_watch import ObstacleWatch
from pbvs_ros.viewer.health import Health, Report
from pbvs_ros.viewer.snapshot import CameraView, Snapshot

_MAX_LEAD = 0.3  # seconds by which an estimate is carried forward to the joint states


class _Latest:
    """A topic's last message, for as long as it is fresh."""

    def __init__(self, node: Node, kind: type, topic: str, parse: Parser | None = None) -> None:
        self._inbox = Inbox(node, kind, topic, sensor(1), parse=parse)
        self._message, self._arrival = None, 0.0

    def get(self) -> Any:
        for message, arrival in self._inbox.take():
            self._message, self._arrival = message, arrival
        return self._message if time.monotonic() - self._arrival < STALE else None


class Feed(Node):
    """Streams are heard best effort, so that a slow viewer cannot hold up their publishers."""

    def __init__(self, cell: Cell, namespace: str, target: Target) -> None:
        super().__init__("viewer_feed", namespace=namespace, start_parameter_services=False)
        self.cell, self.health, self._target, self._key = cell, Health(), target, 0
        try:
            self._subscribe(cell)
        except BaseException:
            self.destroy_node()
            raise

    def _subscribe(self, cell: Cell) -> None:
        node: Any = self  # it has what the feeds need of a `CellNode`
        self._rig = RigFeed(node)
        self._cameras = {name: CameraWatch(node, name) for name in cell.cameras}
        self._obstacles = ObstacleWatch(self)
        self._reports = Inbox(self, DiagnosticArray, "/diagnostics", sensor(100))
        self._goals = Inbox(self, PoseStamped, "active_goal", latched())
        self._selections = Inbox(self, String, "selected_target", latched())
        self._estimates = _Latest(self, Odometry, "target", _finite_estimate)
        self._grasps = _Latest(self, Odometry, "held/target", _finite_estimate)
        self._progress = messages.ServoTo and _Latest(
            self, messages.ServoTo.Impl.FeedbackMessage, f"{messages.ACTION}/_action/feedback"
        )
        self._goal: Array | None = None
        with suppress(InputError):  # the controller reports it
            self._goal = starting_goal(cell).camera_M_goal

    def epoch(self) -> float:
        return time.time() - time.monotonic()

    def snapshot(self) -> Snapshot:
        self._read_topics()
        views = {k: v for k, watch in self._cameras.items() if (v := watch.view(self._key))}
        status, estimate = self.health.status(time.monotonic()), self._estimates.get()
        snapshot = Snapshot(status, self._target, views, estimate=estimate, goal=self._goal)
        with suppress(InputError, Unavailable):  # the nodes report what is missing
            rig = self._rig.keep_up()
            snapshot = replace(snapshot, chain=rig.chain)
            if rig.chain:
                obstacles = self._obstacles.by_link(rig.chain, q := rig.joints.latest())
                snapshot = replace(snapshot, joints=q, obstacles=obstacles)
            stamp = rig.joints.stamp if rig.chain else self._image_stamp()
            placed = {name: self._placed(rig, name, view, stamp) for name, view in views.items()}
            snapshot = replace(snapshot, views=placed, estimate=estimate and _at(estimate, stamp))
            snapshot = replace(snapshot, base_M_steered=self._steered(rig, stamp))
        return snapshot

    def error(self, snapshot: Snapshot) -> tuple[float, float] | None:
        """A goal of the action has free axes of its own, so its feedback comes first."""
        if said := self._progress and self._progress.get():
            error = said.feedback.position_error, said.feedback.angle_error
            if math.isfinite(sum(error)):
                return error
        return snapshot.error(Freedom(self.cell.goal.free))

    def _read_topics(self) -> None:
        namespace = self.get_namespace().rstrip("/")
        ours = (namespace or "/", f"{namespace}/held")
        for message, arrival in self._reports.take():
            for status in (s for s in message.status if s.hardware_id in ours):
                values = {item.key: item.value for item in status.values}
                report = Report(
                    arrival, status.level == DiagnosticStatus.OK, status.message, values
                )
                self.health.reports[status.name.removeprefix(f"{namespace}/")] = report
        if goal := self._goals.newest():
            self._goal = convert.from_pose(goal.pose)
        if message := self._selections.newest():
            with suppress(InputError):
                selection = Selection.read(message.data)
                self._target = select_target(self.cell, selection.name, selection.id)
                self._key = selection.key

    def _image_stamp(self) -> float:
        header = self._cameras[self.cell.cameras[0]].header
        return seconds(header.stamp) if header else 0.0

    def _placed(self, rig: Rig, name: str, view: CameraView, stamp: float) -> CameraView:
        rig.optical_frames[name] = self._cameras[name].header.frame_id.lstrip("/")
        try:
            return replace(view, base_M_camera=rig.frame_pose(rig.optical_frame(name), stamp))
        except (InputError, Unavailable):
            return view

    def _steered(self, rig: Rig, stamp: float) -> Array | None:
        if not self.cell.held.target:
            return rig.tip_pose() @ rig.tip_M_steered(stamp)
        grasp = self._grasps.get()
        return None if grasp is None else rig.tip_pose() @ grasp.base_M_target


def _finite_estimate(data: bytes) -> Estimate | None:
    estimate = convert.parse_estimate(data)
    parts = estimate.base_M_target, estimate.velocity, estimate.covariance
    return estimate if all(np.isfinite(part).all() for part in parts) else None


def _at(estimate: Estimate, stamp: float) -> Estimate:
    lead = min(max(stamp - estimate.stamp, 0.0), _MAX_LEAD)
    return replace(estimate, base_M_target=estimate.pose_at(estimate.stamp + lead))
