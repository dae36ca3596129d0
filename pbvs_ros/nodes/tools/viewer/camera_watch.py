"""One camera's images, each with the features and the pose that were found in it.

The overlay is drawn here. To subscribe to `CAMERA/overlay` would make the extractor draw it.
"""

import math
import time
from collections import deque
from contextlib import suppress
from typing import Any

from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import PointCloud2

from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.feeds import CameraFeed
from pbvs_ros.nodes.messaging.images import decode, image_inbox
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.viewer.snapshot import CameraView
from pbvs_ros.vision.features import Features

STALE = 1.0  # seconds after which an image or an estimate is no longer shown
_NEAR = 0.3  # seconds from an image within which a pose is drawn on it
_KEPT = 30  # messages


class CameraWatch:
    def __init__(self, node: Any, name: str) -> None:
        self._settings, self._model = node.cell.camera[name], CameraFeed(node, name)
        self._images = image_inbox(node, self._settings)
        self._clouds = Inbox(node, PointCloud2, f"{name}/features", sensor(_KEPT))
        self._poses = Inbox(node, PoseStamped, f"{name}/expected", sensor(_KEPT))
        self._found: deque[PointCloud2] = deque(maxlen=_KEPT)
        self._expected: deque[PoseStamped] = deque(maxlen=_KEPT)
        self._next: Any = None
        self._shown: Any = None
        self._arrival = -math.inf

    @property
    def header(self) -> Any:
        """Of the image that is shown, or None."""
        return self._shown and self._shown.header

    def view(self, key: int) -> CameraView | None:
        """Of the image from the call before, whose results have had time to arrive.

        `key` is the selection's. The camera is not placed.
        """
        self._model.refresh()
        self._found.extend(message for message, _ in self._clouds.take())
        self._expected.extend(message for message, _ in self._poses.take())
        if self._next is not None:
            self._shown, self._arrival = self._next, time.monotonic()
        self._next = self._images.newest()
        if self._shown is None or time.monotonic() - self._arrival > STALE:
            return None
        try:
            image, camera = decode(self._shown), None
        except InputError:  # the extractor reports it, as it does a missing calibration
            return None
        with suppress(InputError, Unavailable):
            camera = self._model.camera(image.shape)
        clouds = (cloud for cloud in self._found if cloud.header.stamp == self.header.stamp)
        features = next((convert.from_cloud(cloud, key=key) for cloud in clouds), Features())
        return CameraView(image, camera, None, features, self._pose())

    def _pose(self) -> Array | None:
        exposure = seconds(self.header.stamp) + self._settings.time_offset
        gaps = [abs(seconds(pose.header.stamp) - exposure) for pose in self._expected]
        if min(gaps, default=math.inf) > _NEAR:
            return None
        return convert.from_pose(self._expected[gaps.index(min(gaps))].pose)
