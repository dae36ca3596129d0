"""Receiving a camera's images."""

import time

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

from pbvs_ros.config.groups.sensing import CameraSettings
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.messaging import wire
from pbvs_ros.nodes.messaging.inbox import Inbox, Parser
from pbvs_ros.nodes.messaging.rclpy_internals import Taken
from pbvs_ros.vision.encodings import UnknownEncoding, decode_message

_LOOK = 0.7  # seconds between looks at the publishers, unless the node looks sooner in idle time


def image_type(settings: CameraSettings) -> type:
    """The type that the topic's name suggests, until there is a publisher to ask."""
    return CompressedImage if settings.is_compressed else Image


def offer(node: Node, topic: str) -> tuple[type, ReliabilityPolicy] | None:
    """The type and the reliability with which to subscribe; None while no images are published.

    A reliable publisher gets a reliable subscriber. With Fast DDS's stock settings, a best-effort
    one loses two thirds of a RealSense's colour frames, since lost fragments are not sent again.
    """
    publishers = node.get_publishers_info_by_topic(node.resolve_topic_name(topic))
    for kind in (Image, CompressedImage):
        name = f"sensor_msgs/msg/{kind.__name__}"
        if offered := {p.qos_profile.reliability for p in publishers if p.topic_type == name}:
            if offered == {ReliabilityPolicy.RELIABLE}:
                return kind, ReliabilityPolicy.RELIABLE
            return kind, ReliabilityPolicy.BEST_EFFORT
    return None


class _ImageInbox(Inbox):
    """Follows the `offer` of a driver that starts late, or starts again with other settings."""

    def __init__(self, node: Node, settings: CameraSettings, depth: int, is_lean: bool) -> None:
        guess = image_type(settings), ReliabilityPolicy.BEST_EFFORT
        self._offer = offer(node, settings.image_topic) or guess
        self._is_lean, self._looked = is_lean, time.monotonic()
        kind, qos, parse = self._terms(depth)
        super().__init__(node, kind, settings.image_topic, qos, parse=parse)

    def follow_publishers(self) -> None:
        self._looked = time.monotonic()
        if (offered := offer(self._node, self.topic)) and offered != self._offer:
            self._offer = offered
            self._subscribe_anew(*self._terms(self._depth))

    def _terms(self, depth: int) -> tuple[type, QoSProfile, Parser | None]:
        kind, reliability = self._offer
        parse = wire.read_image if self._is_lean and kind is Image else None
        return kind, QoSProfile(depth=depth, reliability=reliability), parse

    def _drain(self) -> list[Taken]:
        if not (taken := super()._drain()) and time.monotonic() - self._looked > _LOOK:
            self.follow_publishers()
        return taken


def image_inbox(
    node: Node, settings: CameraSettings, depth: int = 1, is_lean: bool = False
) -> Inbox:
    """By default only the newest image waits: a late one is worth less than the next.

    If it `is_lean`, an uncompressed image comes as a `wire.Picture`.
    """
    return _ImageInbox(node, settings, depth, is_lean)


def decode(message: Image | CompressedImage | wire.Picture) -> Array:
    """The grey image. An unusual encoding goes to `cv_bridge`, where that is installed."""
    try:
        return decode_message(message)
    except UnknownEncoding as unknown:
        try:
            from cv_bridge import CvBridge

            return np.asarray(CvBridge().imgmsg_to_cv2(message, "mono8"))
        except (ImportError, RuntimeError, TypeError):
            raise unknown from None
