"""`pose_estimator`: every camera's features in, the target's pose in the base frame out."""

import math
import time
from collections import deque
from contextlib import suppress
from functools import partial
from pathlib import Path

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.target_file import load_target
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate, Setup, View
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.motion.cycle import Cycle
from pbvs_ros.motion.rig import Rig
from pbvs_ros.nodes import convert
from pbvs_ros.nodes.base import ERROR, OK, WARN, CellNode, Health
from pbvs_ros.nodes.feeds import CameraFeed, RigFeed
from pbvs_ros.nodes.inbox import latched, sensor

_PATIENCE = 0.15  # seconds that features wait for the joint states of their exposure
_TF_SETTLING = 1.5  # seconds for others to give an optical frame a parent, before we do


class PoseEstimator(CellNode):
    PARAMETERS = ("target", "estimator", "camera", "filter.", "robot.")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell = self.cell
        self._observer = Observer(Setup(load_target(Path(cell.target)), cell))
        self._frame = cell.target_frame or f"{self.get_namespace()}/target".strip("/").replace(
            "/", "_"
        )
        self._rig, self._cameras = (
            RigFeed(self, 500),
            {c: CameraFeed(self, c) for c in cell.cameras},
        )
        self._waiting: deque[tuple[str, PointCloud2, float]] = deque(maxlen=50)
        self._arrivals, self._estimates = Cycle(), Cycle()
        self._problem, self._delay = "", 0.0
        self._first_seen: dict[str, float] = {}
        self._mounts = TFMessage()
        self._target = self.create_publisher(Odometry, "target", 10)
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._tf_static = self.create_publisher(TFMessage, "/tf_static", latched())
        self._hints = {
            c: self.create_publisher(PoseStamped, f"{c}/expected", 1) for c in cell.cameras
        }
        self._retry = self.create_timer(0.004, self._process)
        self._retry.cancel()
        self.create_timer(0.25, self._publish_mounts)
        for camera in cell.cameras:
            callback = partial(self._on_features, camera)
            self.create_subscription(PointCloud2, f"{camera}/features", callback, sensor(5))

    def health(self) -> Health:
        now, timeout = time.monotonic(), self.cell.control.timeout
        if self._arrivals.is_overdue(now, timeout):
            return WARN, "no features are arriving", {}
        if self._estimates.is_overdue(now, timeout):
            return (
                (ERROR, self._problem, {})
                if self._problem
                else (WARN, "the target is not in view", {})
            )
        values = {
            "estimator": self.cell.estimator,
            "rate (Hz)": f"{1 / self._estimates.period:.1f}",
            "delay (ms)": f"{1e3 * self._delay:.1f}",
        }
        return OK, "tracking", values

    def _on_features(self, camera: str, cloud: PointCloud2) -> None:
        self._arrivals.tick(time.monotonic())
        self._first_seen.setdefault(camera, self._arrivals.last)
        self._waiting.append((camera, cloud, self._arrivals.last))
        self._process()

    def _process(self) -> None:
        while self._waiting:
            camera, cloud, arrival = self._waiting[0]
            try:
                self._fuse(camera, cloud)
                self._problem = ""
            except Unavailable as error:
                if time.monotonic() - arrival < _PATIENCE:
                    self._retry.reset()
                    return
                self._problem = str(error)
            self._waiting.popleft()
        self._retry.cancel()

    def _fuse(self, name: str, cloud: PointCloud2) -> None:
        rig = self._rig.keep_up()
        rig.optical_frames[name] = cloud.header.frame_id.lstrip("/")
        if not seconds(cloud.header.stamp):
            raise Unavailable(f"the images of camera {name} are stamped zero: fix its driver")
        try:
            camera = self._cameras[name].camera()
        except InputError as error:  # a later camera_info may be good
            raise Unavailable(str(error)) from None
        exposure = convert.shifted(cloud.header.stamp, self.cell.camera[name].time_offset)
        stamp, index = seconds(exposure), self.cell.cameras.index(name)
        view = View(stamp, convert.from_cloud(cloud), camera, rig.camera_pose(name, stamp), index)
        if (estimate := self._observer.observe(view)) is not None:
            self._publish(rig, Header(stamp=exposure, frame_id=rig.base_frame), estimate)

    def _publish(self, rig: Rig, header: Header, estimate: Estimate) -> None:
        self._target.publish(convert.to_odometry(header, self._frame, estimate))
        transform = convert.to_transform(header, self._frame, estimate.base_M_target)
        self._tf.publish(TFMessage(transforms=[transform]))
        self._estimates.tick(time.monotonic())
        self._delay = self.now() - estimate.stamp
        for name, publisher in self._hints.items():
            with suppress(Unavailable):
                expected = (
                    se3.inverse(rig.camera_pose(name, estimate.stamp)) @ estimate.base_M_target
                )
                optical = Header(stamp=header.stamp, frame_id=rig.optical_frame(name))
                publisher.publish(convert.to_pose_stamped(optical, expected))

    def _publish_mounts(self) -> None:
        """Put the configured mounts on tf. A frame has one parent, so only where it has none."""
        for name, seen in self._first_seen.items():
            if time.monotonic() - seen < _TF_SETTLING:
                continue
            try:
                rig = self._rig.rig()
            except Unavailable:
                return
            self._rig.read_tf()
            self._first_seen[name] = math.inf
            settings, frame = self.cell.camera[name], rig.optical_frame(name)
            mount = settings.parent_M_camera
            if mount is not None and settings.publish_mount and not rig.is_placed(frame):
                header = convert.to_header(self.now(), settings.parent_frame)
                self._mounts.transforms.append(convert.to_transform(header, frame, mount))
                self._tf_static.publish(self._mounts)


NODE = PoseEstimator
