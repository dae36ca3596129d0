"""A camera's live depth, for which an image waits only briefly, and only while that pays."""

from typing import Any

from sensor_msgs.msg import CameraInfo

from pbvs_ros.estimation.depth.stream import DepthStream
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging.images import image_inbox
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor

_WAIT = 0.025  # seconds


class DepthFeed:
    def __init__(self, node: CellNode, name: str) -> None:
        self.stream, settings = DepthStream(node.cell, name), node.cell.camera[name].of_depth
        self.inbox = image_inbox(node, settings, 3)
        topic = self.stream.info_topic
        self._infos = Inbox(node, CameraInfo, topic, sensor(1)) if topic else None
        self._is_prompt = True  # whether the last depth came in time for its image
        self._missed: tuple[float, float] | None = None  # an image's stamp and arrival

    def read(self) -> None:
        for message, arrival in self.inbox.take():
            self.stream.receive(message)
            if self._missed and self.stream.has_reached(self._missed[0]):
                self._is_prompt, self._missed = arrival - self._missed[1] < _WAIT, None

    def refresh(self) -> None:
        if self._infos and (info := self._infos.newest()) is not None:
            self.stream.receive_info(info)

    def is_worth_waiting(self, header: Any, arrival: float, now: float) -> bool:
        """For the image with this header. Once the answer is no, the image must be used."""
        if self.stream.has_reached(stamp := seconds(header.stamp)):
            self._is_prompt, self._missed = True, None
            return False
        if self._is_prompt and abs(now - arrival) < _WAIT:
            return True
        self._is_prompt, self._missed = False, self._missed or (stamp, arrival)
        return False
