"""`feature_extractor`: one camera's images in, features out."""

import math

import numpy as np
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import CompressedImage, Image, PointCloud2
from std_msgs.msg import UInt32MultiArray

from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.selection import Selection
from pbvs_ros.config.target_file import cell_targets
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError, Unavailable, suggestion
from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.messages import pose_of, seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.cycle import Cycle
from pbvs_ros.nodes.base import ERROR, OK, WARN, Health
from pbvs_ros.nodes.messaging import convert, wire
from pbvs_ros.nodes.messaging.feeds import CameraFeed
from pbvs_ros.nodes.messaging.images import decode, image_inbox
from pbvs_ros.nodes.messaging.inbox import Inbox, latched, sensor
from pbvs_ros.nodes.messaging.selections import follow_selections
from pbvs_ros.nodes.pipeline_node import PipelineNode, not_in_view
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.overlay import draw_overlay
from pbvs_ros.vision.trackers import compile_kernels, create_tracker

_HINT_LIFE = 0.3  # seconds for which the estimator's expectation is used


class FeatureExtractor(PipelineNode):
    PARAMETERS = ("target", "camera", "extractor.", "dots.", "filter.budget", "goal.")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell = self.cell
        camera = cell.extractor.camera or cell.cameras[0]
        if camera not in cell.cameras:
            hint = suggestion(camera, cell.cameras)
            raise InputError(f'extractor.camera "{camera}" is not one of the cameras. {hint}')
        self._settings, self._feed = cell.camera[camera], CameraFeed(self, camera)
        self._goal, self._goals = None, None
        if camera == cell.cameras[0] and cell.steers_camera:
            self._goal = starting_goal(cell).camera_M_goal
            self._goals = Inbox(self, PoseStamped, "active_goal", latched())
        for target in (targets := cell_targets(cell)):
            compile_kernels(target)
        kernels.rays_of(np.zeros(14), np.empty((0, 2)))
        self._hints = Inbox(
            self, PoseStamped, f"{camera}/expected", sensor(1), parse=wire.read_pose
        )
        self._requests = Inbox(self, UInt32MultiArray, f"{camera}/wanted", sensor(1))
        self._use(Selection(), targets[0])
        self._switched = -math.inf
        follow_selections(self, self._select)
        self._cycle, self._status, self._delay, self._work = Cycle(), (OK, ""), 0.0, 0.0
        self._features = self.create_publisher(PointCloud2, f"{camera}/features", 10)
        self._overlay = self.create_publisher(Image, f"{camera}/overlay", 1)
        self.inputs = [image_inbox(self, self._settings, is_lean=True)]
        self._is_shown = False

    def health(self) -> Health:
        if self._cycle.is_overdue(self.steady(), self.cell.control.timeout):
            return WARN, f"no images on {self._settings.image_topic}", {}
        values = {
            "rate (Hz)": f"{1 / self._cycle.period:.1f}",
            "image delay (ms)": f"{1e3 * self._delay:.1f}",
            "work (ms)": f"{1e3 * self._work:.1f}",
        }
        if self._status[0] == OK and self._feed.note:
            return WARN, self._feed.note, values
        return *self._status, values

    def react(self) -> bool:
        if (message := self.inputs[0].newest()) is not None:
            self._on_image(message)
        return message is not None

    def upkeep(self) -> None:
        self._read_inboxes()
        self._is_shown = self._overlay.get_subscription_count() > 0

    def _select(self, selection: Selection, target: Target) -> None:
        self._use(selection, target)
        self._switched = self.steady()

    def _use(self, selection: Selection, target: Target) -> None:
        self._tracker = create_tracker(target, self.cell)
        self._target, self._key, self._is_seen = target, selection.key, False
        self._request: tuple[Array, float] | None = None
        self._hint: tuple[float, Array] | None = None

    def _on_image(self, message: wire.Picture | CompressedImage) -> None:
        self._cycle.tick(self.steady())
        stamp = seconds(message.header.stamp) + self._settings.time_offset
        self._delay = self.now() - stamp
        if self.cell.filter.budget or not self._is_seen:
            self._read_inboxes()
        expected, features, rays = self._expected(stamp), Features(), np.empty((0, 2))
        wanted = self._wanted() if expected is not None and self.cell.filter.budget else None
        has_work = self._tracker is not None and (wanted is None or len(wanted) > 0)
        is_shown = self._is_shown
        self._status = OK, "no features are asked of this camera"
        try:
            if has_work or is_shown:
                image = decode(message)
                camera = self._feed.camera(image.shape)
        except (InputError, Unavailable) as error:
            self._status, has_work, is_shown = (ERROR, str(error)), False, False
        if self._tracker and has_work:
            self._tracker.goal, self._tracker.wanted = self._goal, wanted
            features = self._tracker.track(image, stamp, camera, expected)
            rays = kernels.rays_of(camera.lens, np.ascontiguousarray(features.pixels))
            self._status = OK, "the target is in view"
            if not features:
                self._status = WARN, not_in_view(getattr(self._tracker, "seen", ""))
        self._features.publish(
            convert.serialise_features(message.header, features, rays, self._key)
        )
        self._work = self.steady() - self._cycle.last
        self._is_seen = bool(features)
        if is_shown:
            overlay = draw_overlay(image, camera, self._target, features, expected, self._goal)
            self._overlay.publish(convert.to_image(convert.copy_header(message.header), overlay))

    def _wanted(self) -> Array | None:
        """The features that the estimator asks for under its budget; None for all."""
        for message, arrival in self._requests.take():
            ids = np.array(message.data, int)
            self._request = ids[ids < len(self._target.points)], arrival
        is_fresh = self._request and self.steady() - self._request[1] < _HINT_LIFE / 2
        return self._request[0] if self._request and is_fresh else None

    def _read_inboxes(self) -> None:
        """While the target is followed, these can wait until the features are out."""
        self._feed.refresh()
        if self._goals and (goal := self._goals.newest()):
            self._goal = convert.from_pose(goal.pose)
        hint = self._hints.newest()
        is_current = abs(self.steady() - self._switched) > _HINT_LIFE  # or of the last target
        if hint and is_current and np.isfinite(pose := pose_of(hint.values.tolist())).all():
            self._hint = seconds(hint.header.stamp), pose

    def _expected(self, stamp: float) -> Array | None:
        return self._hint[1] if self._hint and abs(stamp - self._hint[0]) <= _HINT_LIFE else None


NODE = FeatureExtractor
