"""Receiving a camera's images."""

from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image

from pbvs_ros.config.settings import CameraSettings
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.inbox import sensor
from pbvs_ros.vision.encodings import UnknownEncoding, decode_message


def image_type(settings: CameraSettings) -> type:
    return CompressedImage if settings.is_compressed else Image


def subscribe_to_images(
    node: Node, settings: CameraSettings, callback: Callable[[Any], None]
) -> None:
    """Only the newest image waits: a late one is worth less than the next."""
    node.create_subscription(image_type(settings), settings.image_topic, callback, sensor(1))


def decode(message: Image | CompressedImage) -> Array:
    """The grey image. An unusual encoding goes to `cv_bridge`, where that is installed."""
    try:
        return decode_message(message)
    except UnknownEncoding as unknown:
        try:
            from cv_bridge import CvBridge

            return np.asarray(CvBridge().imgmsg_to_cv2(message, "mono8"))
        except (ImportError, RuntimeError, TypeError):
            raise unknown from None
