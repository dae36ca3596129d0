"""Receiving a camera's images."""

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image

from pbvs_ros.config.groups.sensing import CameraSettings
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.messaging import wire
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.vision.encodings import UnknownEncoding, decode_message


def image_type(settings: CameraSettings) -> type:
    return CompressedImage if settings.is_compressed else Image


def image_inbox(node: Node, settings: CameraSettings, is_lean: bool = False) -> Inbox:
    """Only the newest image waits: a late one is worth less than the next.

    If it `is_lean`, an uncompressed image comes as a `wire.Picture`.
    """
    kind = image_type(settings)
    parse = wire.read_image if is_lean and kind is Image else None
    return Inbox(node, kind, settings.image_topic, sensor(1), parse=parse)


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
