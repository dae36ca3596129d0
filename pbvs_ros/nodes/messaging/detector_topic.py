"""Subscribing to a detector, whose type is known only once it has a publisher."""

import math
import time
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from pbvs_ros.errors import InputError
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.vision.detections import TYPE_NAMES, TYPES

_LOOK = 0.25  # seconds between looks at who publishes


def published_type(node: Node, topic: str) -> type | None:
    """The type of a detector's topic; None while it has no publisher."""
    kinds = sorted({info.topic_type for info in node.get_publishers_info_by_topic(topic)})
    if not kinds:
        return None
    if not (known := [kind for kind in kinds if kind in TYPES]):
        raise InputError(f"{topic} has the type {kinds[0]}: publish one of {TYPE_NAMES}")
    package, _, name = known[0].split("/")
    try:
        kind: type = getattr(import_module(f"{package}.msg"), name)
    except ImportError:
        raise InputError(
            f"{topic} is a {name}, but {package} is missing: install ros-$ROS_DISTRO-vision-msgs"
        ) from None
    return kind


class DetectorTopic:
    """`inboxes` holds the subscription, once there is one; or else `problem` may say why not."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node, self._due = node, -math.inf
        self.name: str = node.resolve_topic_name(topic)
        self.kind: type | None = None
        self.inboxes: list[Inbox] = []
        self.problem = ""
        if self.name == "/tf":
            self.inboxes, self._due = [Inbox(node, TFMessage, "/tf", sensor(100))], math.inf

    def look(self) -> None:
        """Call it often. It follows a detector that starts late, or again with another type."""
        if time.monotonic() < self._due:
            return
        self._due, self.problem = time.monotonic() + _LOOK, ""
        try:
            kind = published_type(self._node, self.name)
        except InputError as error:
            kind, self.problem = None, str(error)
        if kind and kind is not self.kind:
            for inbox in self.inboxes:
                inbox.close()
            self.kind = kind
            self.inboxes = [Inbox(self._node, kind, self.name, sensor(20))]

    def take(self) -> Iterator[tuple[Any, float]]:
        for inbox in self.inboxes:
            yield from inbox.take()

    def discard(self) -> None:
        """Drop what is waiting."""
        for _ in self.take():
            pass
