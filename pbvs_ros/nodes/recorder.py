"""Recording topics to a bag."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from rclpy.node import Node
from rclpy.qos import QoSProfile

from pbvs_ros.nodes.inbox import Inbox, latched, sensor
from pbvs_ros.recording.bag_writer import BagWriter


@dataclass(frozen=True)
class Channel:
    """`depth` messages may wait between two polls."""

    topic: str
    kind: type
    depth: int = 200
    is_latched: bool = False
    is_reliable: bool = False

    @property
    def qos(self) -> QoSProfile | int:
        if self.is_latched:
            return latched(self.depth)
        return self.depth if self.is_reliable else sensor(self.depth)


class Recorder:
    """Copies serialised messages to a bag, under their times of arrival."""

    def __init__(self, node: Node, channels: list[Channel], bag: BagWriter) -> None:
        self._bag, self._epoch = bag, time.time() - time.monotonic()
        self._inboxes = {c: Inbox(node, c.kind, c.topic, c.qos, raw=True) for c in channels}
        for channel, inbox in self._inboxes.items():
            package = channel.kind.__module__.split(".")[0]
            bag.add_topic(inbox.topic, f"{package}/msg/{channel.kind.__name__}", channel.is_latched)

    def poll(self) -> Iterator[tuple[Channel, float, bytes]]:
        """Write what has arrived, and pass it on with its time."""
        waiting = [
            (c, self._epoch + t, data)
            for c, inbox in self._inboxes.items()
            for data, t in inbox.take()
        ]
        for channel, stamp, data in sorted(waiting, key=lambda entry: entry[1]):
            self._bag.write(self._inboxes[channel].topic, stamp, data)
            yield channel, stamp, data
