"""Putting the configured camera mounts on tf."""

import math
import time

from tf2_msgs.msg import TFMessage

from pbvs_ros.errors import Unavailable
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.feeds import RigFeed
from pbvs_ros.nodes.messaging.inbox import latched

_SETTLING = 1.5  # seconds for others to give an optical frame a parent, before we do


class MountPublisher:
    """A frame has one parent, so a mount is sent only for an optical frame that has none."""

    def __init__(self, node: CellNode, feed: RigFeed) -> None:
        self._node, self._feed = node, feed
        self._due: dict[str, float] = {}
        self._message = TFMessage()
        self._publisher = node.create_publisher(TFMessage, "/tf_static", latched())

    def note(self, camera: str) -> None:
        """Call this often, once the rig knows the camera's optical frame."""
        if time.monotonic() < self._due.setdefault(camera, time.monotonic() + _SETTLING):
            return
        try:
            rig = self._feed.rig()
        except Unavailable:
            return
        self._feed.read_tf()
        self._due[camera] = math.inf
        settings, frame = self._node.cell.camera[camera], rig.optical_frame(camera)
        mount = settings.parent_M_camera
        is_free = not rig.is_placed(frame) and frame != settings.parent_frame
        if mount is not None and settings.publish_mount and is_free:
            header = convert.to_header(self._node.now(), settings.parent_frame)
            self._message.transforms.append(convert.to_transform(header, frame, mount))
            self._publisher.publish(self._message)
