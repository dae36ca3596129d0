"""`pose_estimator`: features, images or a detector's poses in; the target's pose out."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64, Header, String
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.names import target_frame
from pbvs_ros.config.selection import Selection
from pbvs_ros.config.target_file import cell_targets
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError, JobError, Unavailable
from pbvs_ros.estimation import Estimate, Setup
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.motion.cycle import Cycle
from pbvs_ros.nodes.base import ERROR, OK, WARN, Health
from pbvs_ros.nodes.inputs.base import Input
from pbvs_ros.nodes.inputs.cameras import CameraInput
from pbvs_ros.nodes.inputs.detector import DetectorInput
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.feeds import RigFeed
from pbvs_ros.nodes.messaging.hints import Hints
from pbvs_ros.nodes.messaging.inbox import latched, sensor
from pbvs_ros.nodes.messaging.markers import EstimatorMarkers
from pbvs_ros.nodes.messaging.mounts import MountPublisher
from pbvs_ros.nodes.messaging.selections import follow_selections
from pbvs_ros.nodes.pipeline_node import PipelineNode, not_in_view

_REPEAT = 0.5  # seconds between messages of a doubt that has not changed


class PoseEstimator(PipelineNode):
    PARAMETERS = ("target", "estimat", "camera", "filter", "robot", "goal", "appear", "epipolar")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell = self.cell
        observers = [Observer(Setup(target, cell)) for target in cell_targets(cell)]
        for observer in observers:  # so that nothing is compiled when the target changes
            observer.estimator.warm_up()
        self._frame = target_frame(cell, self.get_namespace())
        self._in_tip = cell.estimate_in == "tip"
        self._feed = RigFeed(self, with_history=True)
        self._mounts, self._hints = MountPublisher(self, self._feed), Hints(self)
        self._markers = EstimatorMarkers(self)
        self._doubts = self.create_publisher(Float64, "stamp_doubt", sensor(1))
        self._target = self.create_publisher(Odometry, "target", 10)
        self._taught = self.create_publisher(String, "taught_result", 10)
        self._selected = self.create_publisher(String, "selected_target", latched())
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._parent, self._told = "", (math.nan, -math.inf)
        self._estimates, self._delay = Cycle(), 0.0
        self._unshared: list[tuple[int, Estimate]] = []  # not yet on tf, with their exact stamps
        self._goal: Array | None = None  # the last that was sent
        self._kinds: dict[tuple[bool, bool], Input] = {}
        self._use(Selection(), observers[0])
        self._subscribe(any(observer.estimator.needs_images for observer in observers))

    def health(self) -> Health:
        source = self._input
        if silence := source.silence():
            return WARN, silence, {}
        if self._estimates.is_overdue(self.steady(), self.cell.control.timeout):
            if source.problem:
                return ERROR, source.problem, {}
            return WARN, not_in_view(source.seen), {}
        values = {
            "estimator": self.cell.estimator,
            "rate (Hz)": f"{1 / self._estimates.period:.1f}",
            "delay (ms)": f"{1e3 * self._delay:.1f}",
        }
        values |= source.values()
        problem = source.warning or self._feed.clock_warning()
        return (WARN, f"tracking, but {problem}", values) if problem else (OK, "tracking", values)

    def react(self) -> bool:
        self._input.react()
        self.is_waiting = self._input.is_waiting
        return True

    def upkeep(self) -> None:
        self._input.upkeep()
        self.inputs = self._input.inboxes
        try:
            rig = self._feed.keep_up()
        except (InputError, Unavailable):  # each frame reports it
            return
        self._tell_doubt(rig)
        for camera in self._input.heard:
            self._mounts.note(camera)
        if self._unshared:
            self._tf.publish(TFMessage(transforms=[self._transform(*e) for e in self._unshared]))
            self._hints.send(rig, self._input.observer, self._unshared[-1][1])
            self._markers.show(rig, self._input.observer.target, self._unshared[-1][1])
            self._unshared.clear()

    def _select(self, selection: Selection, target: Target) -> None:
        self._use(selection, observer := Observer(Setup(target, self.cell)))
        if self._goal is not None:
            with suppress(InputError, JobError, Unavailable):  # it was meant for another target
                observer.estimator.aim(self._goal)
        self._unshared.clear()
        self._selected.publish(String(data=selection.text()))

    def _use(self, selection: Selection, observer: Observer) -> None:
        """Each kind of input is kept, with what it has measured of the cameras."""
        is_detected = isinstance(observer.target, DetectedTarget)
        if (kind := (is_detected, observer.estimator.needs_images)) not in self._kinds:
            create = DetectorInput if is_detected else CameraInput
            self._kinds[kind] = create(self, self._feed, self._publish, observer)
        self._input = self._kinds[kind]
        self._input.select(selection, observer)
        self.inputs = self._input.inboxes

    def _tell_doubt(self, rig: Rig) -> None:
        doubt = self._input.doubt(rig)
        if doubt != self._told[0] or abs(self.steady() - self._told[1]) > _REPEAT:
            self._told = doubt, self.steady()
            self._doubts.publish(Float64(data=doubt))

    def _transform(self, nanoseconds: int, estimate: Estimate) -> TransformStamped:
        convert.write_header(header := Header(), nanoseconds, self._parent)
        return convert.to_transform(header, self._frame, estimate.base_M_target)

    def _publish(self, estimate: Estimate, nanoseconds: int) -> None:
        rig = self._feed.known()
        self._parent = rig.tip_frame if self._in_tip else rig.base_frame
        frames = self._parent, self._frame
        self._target.publish(convert.serialise_estimate(nanoseconds, frames, estimate))
        self._estimates.tick(self.steady())
        self._delay = self.now() - estimate.stamp
        self._unshared.append((nanoseconds, estimate))

    def _subscribe(self, needs_images: bool) -> None:
        follow_selections(self, self._select)
        if self.cell.steers_camera:
            self.create_subscription(
                PoseStamped, "active_goal", partial(self._on_goal, False), latched()
            )
            self.create_subscription(PoseStamped, "taught_goal", partial(self._on_goal, True), 10)
        self.create_subscription(
            PoseStamped, "initial_pose", lambda m: self._restart(m.header, m.pose), 1
        )
        if needs_images and not self._in_tip:
            kind = PoseWithCovarianceStamped
            self.create_subscription(
                kind, "/initialpose", lambda m: self._restart(m.header, m.pose.pose), 1
            )

    def _on_goal(self, is_taught: bool, message: PoseStamped) -> None:
        estimator, problem = self._input.observer.estimator, ""
        self._goal = convert.from_pose(message.pose)
        try:
            (estimator.teach if is_taught else estimator.aim)(self._goal)
        except (InputError, JobError, Unavailable) as error:
            self.get_logger().error(problem := f"the estimator did not take the goal: {error}")
        if is_taught:
            self._taught.publish(String(data=problem))

    def _restart(self, header: Header, pose: Any) -> None:
        try:
            rig, frame_M_target = self._feed.rig(), convert.from_pose(pose)
            self._feed.read_tf()
            if not np.isfinite(frame_M_target).all():
                raise InputError("it is not finite")
            frame = header.frame_id.lstrip("/") or rig.optical_frame(self.cell.cameras[0])
            self._input.observer.estimator.restart(
                rig.frame_pose(frame, self.now(), self._in_tip) @ frame_M_target
            )
        except (InputError, Unavailable) as error:
            self.get_logger().warning(f"an initial pose was refused: {error}")


NODE = PoseEstimator
