"""One camera's depth messages, from rclpy or from a bag, paired with its images by their stamps."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.vision.encodings import decode_depth_message

_APART = 0.02  # seconds by which the two stamps may differ
_TOGETHER = 0.001  # and within which the camera has not moved between them
_KEPT, _COUNTED = 20, 30  # messages that wait for their image; and images in `share`


class DepthStream:
    """`info_topic` has the depth's own intrinsics, and is empty if those are the images'.

    `problem` says why the last image got no depth. It is estimated without, then.
    """

    def __init__(self, cell: Cell, name: str) -> None:
        self._name, self._settings = name, cell.camera[name]
        own = self._settings.of_depth
        self._by_name, self._raw = (
            Intrinsics(replace(cell, camera={name: settings}), name)
            for settings in (own, replace(own, image="raw"))
        )
        self._intrinsics = self._raw
        is_shared = own.camera_info_topic == self._settings.camera_info_topic
        self.info_topic = "" if is_shared else own.camera_info_topic
        self.problem = ""
        self._messages: deque[Any] = deque(maxlen=_KEPT)
        self._outcomes: deque[bool] = deque(maxlen=_COUNTED)
        self._newest = -math.inf

    @property
    def share(self) -> float | None:
        """Of the recent images, those that got depth."""
        return float(np.mean(self._outcomes)) if self._outcomes else None

    def receive_info(self, info: Any) -> None:
        """The topic's name says whether depth is rectified, but with no `P` it is taken as raw."""
        has_projection = np.any(info.p if hasattr(info, "p") else info.P)
        self._intrinsics = self._by_name if has_projection else self._raw
        self._intrinsics.receive(info)

    def receive(self, message: Any) -> None:
        self._messages.append(message)
        self._newest = seconds(message.header.stamp)

    def has_reached(self, stamp: float) -> bool:
        """Whether the depth of an image with this stamp has come, or has been passed by."""
        return self._newest >= stamp - _APART

    def pair(self, header: Any, camera: Camera, rig: Rig, exposure: float) -> Depth | None:
        """The depth for the image with this header and model, if it has come and can be used."""
        try:
            depth, self.problem = self._pair(header, camera, rig, exposure), ""
        except (InputError, Unavailable) as error:
            depth, self.problem = None, str(error)
        self._outcomes.append(depth is not None)
        return depth

    def _pair(self, header: Any, camera: Camera, rig: Rig, exposure: float) -> Depth:
        stamp, topic = seconds(header.stamp), self._settings.depth_topic
        if not self._messages:
            raise Unavailable(f"no depth has come on {topic}")
        message = min(self._messages, key=lambda item: abs(seconds(item.header.stamp) - stamp))
        if abs(later := seconds(message.header.stamp) - stamp) > _APART:
            raise Unavailable(
                f"the depth on {topic} comes late, or is not stamped within {1e3 * _APART:.0f} ms "
                "of the images"
            )
        frames = (item.frame_id.lstrip("/") for item in (header, message.header))
        depth = self._placed(decode_depth_message(message), camera, rig, stamp, *frames)
        if abs(later) > _TOGETHER:
            with suppress(Unavailable):
                then, now = (rig.camera_pose(self._name, exposure + step) for step in (0, later))
                motion = se3.inverse(then) @ now  # of the camera, from the image to the depth
                depth = replace(depth, colour_M_depth=motion @ depth.colour_M_depth)
        return depth

    def _placed(
        self, metres: Array, camera: Camera, rig: Rig, stamp: float, image_frame: str, frame: str
    ) -> Depth:
        """The depth with its own camera model, and its pose in the image's frame."""
        own = None
        with suppress(Unavailable):
            own = self._intrinsics.camera(metres.shape)
        if frame in ("", image_frame):
            # A calibration file replaces the driver's model, for depth on the same pixels too.
            has_same_size = metres.shape == (camera.height, camera.width)
            if own is None or (self._settings.calibration and has_same_size):
                return Depth.aligned(metres, camera)
            return Depth(metres, own)
        if own is None:
            raise Unavailable(
                f'the depth has its own frame "{frame}", but no camera_info: publish that, '
                f"or set camera.{self._name}.depth_info_topic"
            )
        return Depth(metres, own, rig.fixed_pose(image_frame, frame, stamp))
