"""`feature_extractor`: one camera's images in, features out."""

import time
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import CompressedImage, Image, PointCloud2

from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.target_file import load_target
from pbvs_ros.errors import InputError, Unavailable, suggestion
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.cycle import Cycle
from pbvs_ros.nodes import convert
from pbvs_ros.nodes.base import ERROR, OK, WARN, CellNode, Health
from pbvs_ros.nodes.feeds import CameraFeed
from pbvs_ros.nodes.inbox import Inbox, latched, sensor
from pbvs_ros.vision.encodings import UnknownEncoding, decode_message
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.overlay import draw_overlay
from pbvs_ros.vision.trackers import compile_kernels, create_tracker

_HINT_LIFE = 0.3  # seconds for which the estimator's expectation is used


class FeatureExtractor(CellNode):
    PARAMETERS = ("target", "camera", "extractor.", "dots.", "goal.")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell = self.cell
        camera = cell.extractor.camera or cell.cameras[0]
        if camera not in cell.cameras:
            hint = suggestion(camera, cell.cameras)
            raise InputError(f'extractor.camera "{camera}" is not one of the cameras. {hint}')
        self._settings, self._target = cell.camera[camera], load_target(Path(cell.target))
        self._tracker, self._feed = create_tracker(self._target, cell), CameraFeed(self, camera)
        self._goals = None
        if camera == cell.cameras[0]:
            self._tracker.goal = starting_goal(cell.goal)[0]
            self._goals = Inbox(self, PoseStamped, "active_goal", latched())
        compile_kernels()
        self._hints = Inbox(self, PoseStamped, f"{camera}/expected", sensor(1))
        self._hint: PoseStamped | None = None
        self._cycle, self._status, self._delay, self._work = Cycle(), (OK, ""), 0.0, 0.0
        self._features = self.create_publisher(PointCloud2, f"{camera}/features", 10)
        self._overlay = self.create_publisher(Image, f"{camera}/overlay", 1)
        kind = CompressedImage if self._settings.is_compressed else Image
        self.create_subscription(kind, self._settings.image_topic, self._on_image, sensor(1))

    def health(self) -> Health:
        if self._cycle.is_overdue(time.monotonic(), self.cell.control.timeout):
            return WARN, f"no images on {self._settings.image_topic}", {}
        values = {
            "rate (Hz)": f"{1 / self._cycle.period:.1f}",
            "image delay (ms)": f"{1e3 * self._delay:.1f}",
            "work (ms)": f"{1e3 * self._work:.1f}",
        }
        return *self._status, values

    def _on_image(self, message: Image | CompressedImage) -> None:
        self._cycle.tick(time.monotonic())
        stamp = seconds(message.header.stamp) + self._settings.time_offset
        self._delay = self.now() - stamp
        try:
            image = _decode(message)
            camera = self._feed.camera(image.shape)
        except (InputError, Unavailable) as error:
            self._status = ERROR, str(error)
            self._features.publish(convert.to_cloud(message.header, Features(), np.empty((0, 2))))
            return
        if self._goals and (goal := self._goals.newest()):
            self._tracker.goal = convert.from_pose(goal.pose)
        expected = self._expected(stamp)
        features = self._tracker.track(image, stamp, camera, expected)
        self._features.publish(
            convert.to_cloud(message.header, features, camera.rays(features.pixels))
        )
        self._work = time.monotonic() - self._cycle.last
        self._status = (
            (OK, "the target is in view") if features else (WARN, "the target is not in view")
        )
        if self._overlay.get_subscription_count():
            overlay = draw_overlay(
                image, camera, self._target, features, expected, self._tracker.goal
            )
            self._overlay.publish(convert.to_image(message.header, overlay))

    def _expected(self, stamp: float) -> Array | None:
        self._hint = self._hints.newest() or self._hint
        if self._hint is None or abs(stamp - seconds(self._hint.header.stamp)) > _HINT_LIFE:
            return None
        expected = convert.from_pose(self._hint.pose)
        return expected if np.isfinite(expected).all() else None


def _decode(message: Image | CompressedImage) -> Array:
    try:
        return decode_message(message)
    except UnknownEncoding as unknown:
        try:
            from cv_bridge import CvBridge

            return np.asarray(CvBridge().imgmsg_to_cv2(message, "mono8"))
        except (ImportError, RuntimeError, TypeError):
            raise unknown from None


NODE = FeatureExtractor
