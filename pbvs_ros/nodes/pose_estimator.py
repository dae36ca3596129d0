"""`pose_estimator`: every camera's features, or images, in; the target's pose out."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64, Header, String
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.names import target_frame
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.errors import InputError, JobError, NotYet, Unavailable
from pbvs_ros.estimation import Estimate, Setup, View
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.estimation.timing.camera_delays import CameraDelays
from pbvs_ros.estimation.timing.frame_queue import PATIENCE, Arrival, FrameQueue
from pbvs_ros.estimation.timing.stamp_checks import stamp_problem
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.messages import read_twist, seconds
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.motion.cycle import Cycle
from pbvs_ros.nodes.base import ERROR, OK, WARN, Health
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.feeds import CameraFeed, RigFeed
from pbvs_ros.nodes.messaging.hints import Hints
from pbvs_ros.nodes.messaging.images import decode, image_inbox
from pbvs_ros.nodes.messaging.inbox import Inbox, latched, sensor
from pbvs_ros.nodes.messaging.mounts import MountPublisher
from pbvs_ros.nodes.pipeline_node import PipelineNode
from pbvs_ros.vision.features import Features

_REPEAT = 0.5  # seconds between messages of a doubt that has not changed


class PoseEstimator(PipelineNode):
    PARAMETERS = ("target", "estimat", "camera", "filter", "robot", "goal", "appear", "epipolar")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell = self.cell
        self._observer = Observer(Setup(target := cell_target(cell), cell))
        self._delays, self._told = CameraDelays(cell, target), (math.nan, -math.inf)
        self._doubts = self.create_publisher(Float64, "stamp_doubt", sensor(1))
        self._observer.estimator.warm_up()
        self._needs_images = self._observer.estimator.needs_images
        self._frame = target_frame(cell, self.get_namespace())
        self._in_tip = cell.estimate_in == "tip"
        self._feed = RigFeed(self, with_history=True)
        self._cameras = {name: CameraFeed(self, name) for name in cell.cameras}
        self._mounts = MountPublisher(self, self._feed)
        self._heard: set[str] = set()
        self._queue = FrameQueue(len(cell.cameras) if self._needs_images else 1)
        self._arrivals, self._estimates = Cycle(), Cycle()
        self._problem, self._delay = ("", -math.inf), 0.0
        self._twists = None
        if self._observer.estimator.needs_twists:
            self._twists = Inbox(self, TwistStamped, "twist", sensor(20))
        self._target = self.create_publisher(Odometry, "target", 10)
        self._message = Odometry(child_frame_id=self._frame)
        self._taught = self.create_publisher(String, "taught_result", 10)
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._hints = Hints(self, self._observer)
        self._unshared: list[tuple[int, Estimate]] = []  # not yet on tf, with their exact stamps
        self._subscribe()

    def health(self) -> Health:
        now, timeout = self.steady(), self.cell.control.timeout
        if self._arrivals.is_overdue(now, timeout):
            return WARN, f"no {'images' if self._needs_images else 'features'} are arriving", {}
        problem = self._problem[0] if abs(now - self._problem[1]) < 1.0 else ""
        if self._estimates.is_overdue(now, timeout):
            return (ERROR, problem, {}) if problem else (WARN, "the target is not in view", {})
        values = {
            "estimator": self.cell.estimator,
            "rate (Hz)": f"{1 / self._estimates.period:.1f}",
            "delay (ms)": f"{1e3 * self._delay:.1f}",
        }
        values |= self._delays.values()
        problem = problem or self._feed.clock_warning()
        return (WARN, f"tracking, but {problem}", values) if problem else (OK, "tracking", values)

    def react(self) -> None:
        for (camera, settings), inbox in zip(self.cell.camera.items(), self.inputs, strict=True):
            for message, _ in inbox.take():
                self._arrivals.tick(self.steady())
                exposure = seconds(message.header.stamp) + settings.time_offset
                self._queue.add(Arrival(camera, message, exposure, self._arrivals.last))
        while group := self._queue.next_group(self.steady()):
            try:
                self._fuse(group)
                problem = self._observer.problem
            except (InputError, Unavailable) as error:  # a later frame or camera_info may be good
                if isinstance(error, NotYet) and abs(self.steady() - group[0].time) < PATIENCE:
                    break
                problem = str(error)
            if problem:
                self._problem = problem, self.steady()
            self._queue.remove(group)
        self.is_waiting = len(self._queue) > 0

    def chores(self) -> None:
        for feed in self._cameras.values():
            feed.refresh()
        try:
            rig = self._feed.keep_up()
        except (InputError, Unavailable):  # each frame reports it
            return
        self._learn(rig)
        for camera in self._heard:
            self._mounts.note(camera)
        if self._unshared:
            self._tf.publish(TFMessage(transforms=[self._transform(*e) for e in self._unshared]))
            self._hints.send(rig, self._unshared[-1][1])
            self._unshared.clear()

    def _learn(self, rig: Rig) -> None:
        self._delays.learn()
        self._observer.chores()
        doubt = self._delays.doubt(rig, self.now())
        if doubt != self._told[0] or abs(self.steady() - self._told[1]) > _REPEAT:
            self._told = doubt, self.steady()
            self._doubts.publish(Float64(data=doubt))

    def _transform(self, nanoseconds: int, estimate: Estimate) -> TransformStamped:
        convert.write_header(header := Header(), nanoseconds, self._message.header.frame_id)
        return convert.to_transform(header, self._frame, estimate.base_M_target)

    def _fuse(self, group: list[Arrival]) -> None:
        rig, now = self._feed.known(), self.now() if self.cell.has_arm else math.inf
        for message, _ in self._twists.take() if self._twists else ():
            rig.twists.add(seconds(message.header.stamp), read_twist(message.twist))
        for arrival in group:
            header = arrival.message.header
            self._heard.add(arrival.camera)
            rig.optical_frames[arrival.camera] = header.frame_id.lstrip("/")
            if problem := stamp_problem(seconds(header.stamp), arrival.exposure, now):
                raise InputError(problem)
        exposures = [self._exposure(arrival) for arrival in group]
        poses = [self._place(rig, a.camera, time) for a, time in zip(group, exposures, strict=True)]
        views = [self._view(rig, *frame) for frame in zip(group, exposures, poses, strict=True)]
        if estimate := self._observer.observe(*sorted(views, key=lambda view: view.camera_index)):
            self._publish(estimate, group[0], rig.tip_frame if self._in_tip else rig.base_frame)
        if not self._observer.problem:
            self._delays.note(views, estimate)

    def _exposure(self, arrival: Arrival) -> float:
        return self._delays.exposure(self.cell.cameras.index(arrival.camera), arrival.exposure)

    def _place(self, rig: Rig, camera: str, exposure: float) -> se3.Array:
        """Where the camera was. The chores have usually read the joint states that tell."""
        if not rig.needs_live_tf():
            with suppress(Unavailable):
                return rig.camera_pose(camera, exposure, self._in_tip)
        return self._feed.keep_up().camera_pose(camera, exposure, self._in_tip)

    def _view(self, rig: Rig, arrival: Arrival, stamp: float, base_M_camera: se3.Array) -> View:
        name = arrival.camera
        image = decode(arrival.message) if self._needs_images else None
        camera = self._cameras[name].camera(None if image is None else image.shape)
        features = Features() if self._needs_images else convert.from_cloud(arrival.message, camera)
        index = self.cell.cameras.index(name)
        return View(
            stamp, features, camera, base_M_camera, index, image, rig.camera_twist(name, stamp)
        )

    def _publish(self, estimate: Estimate, cause: Arrival, frame: str) -> None:
        header, nanoseconds = self._message.header, convert.nanoseconds(estimate.stamp)
        if estimate.stamp == cause.exposure:  # exactly, so that stamps can be matched
            stamp, offset = cause.message.header.stamp, self.cell.camera[cause.camera].time_offset
            nanoseconds = stamp.sec * 10**9 + stamp.nanosec + round(offset * 1e9)
        convert.write_header(header, nanoseconds, frame)
        convert.write_odometry(self._message, estimate)
        self._target.publish(self._message)
        self._estimates.tick(self.steady())
        self._delay = self.now() - estimate.stamp
        self._unshared.append((nanoseconds, estimate))

    def _subscribe(self) -> None:
        self.inputs = [
            image_inbox(self, settings)
            if self._needs_images
            else Inbox(self, PointCloud2, f"{camera}/features", sensor(5))
            for camera, settings in self.cell.camera.items()
        ]
        if self.cell.steers_camera:
            self.create_subscription(
                PoseStamped, "active_goal", partial(self._on_goal, False), latched()
            )
            self.create_subscription(PoseStamped, "taught_goal", partial(self._on_goal, True), 10)
        self.create_subscription(
            PoseStamped, "initial_pose", lambda m: self._restart(m.header, m.pose), 1
        )
        if self._needs_images and not self._in_tip:
            kind = PoseWithCovarianceStamped
            self.create_subscription(
                kind, "/initialpose", lambda m: self._restart(m.header, m.pose.pose), 1
            )

    def _on_goal(self, is_taught: bool, message: PoseStamped) -> None:
        estimator, problem = self._observer.estimator, ""
        try:
            (estimator.teach if is_taught else estimator.aim)(convert.from_pose(message.pose))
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
            self._observer.estimator.restart(
                rig.frame_pose(frame, self.now(), self._in_tip) @ frame_M_target
            )
        except (InputError, Unavailable) as error:
            self.get_logger().warning(f"an initial pose was refused: {error}")


NODE = PoseEstimator
