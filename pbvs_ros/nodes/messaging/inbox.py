"""Subscriptions that are read when their messages are needed, and not by an executor."""

import math
import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import CameraInfo

from pbvs_ros.nodes.messaging.rclpy_internals import Queue, Taken

Parser = Callable[[bytes], Any]


def sensor(depth: int) -> QoSProfile:
    """Best effort, which hears both reliable and best-effort publishers."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Inbox:
    """Messages wait in the middleware's queue, which keeps the newest of the QoS depth.

    They come serialised if it is `raw`, and as `parse` makes them of that form if it is given.
    """

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        qos: QoSProfile | int,
        raw: bool = False,
        parse: Parser | None = None,
    ) -> None:
        self._node, self._kind, self._raw, self._parse = node, kind, raw, parse
        self.queue = Queue(node, kind, topic, qos, raw or bool(parse))
        self.topic: str = self.queue.subscription.topic_name
        self._sim_clock = node.get_clock() if node.get_parameter("use_sim_time").value else None
        self._depth = qos if isinstance(qos, int) else qos.depth
        # Some drivers send camera_info once, latched. Asking for that of the others upsets them.
        self._look_again = 0.0 if kind is CameraInfo else math.inf
        # Cyclone DDS notes no arrival. The sender's time stands in, which its clock may spoil, so
        # no arrival is put before the queue was last found empty.
        is_cyclone = "cyclone" in get_rmw_implementation_identifier()
        self._arrival_key = "source_timestamp" if is_cyclone else "received_timestamp"
        self._emptied = time.monotonic()

    def close(self) -> None:
        self.queue.close()

    def follow_publishers(self) -> None:
        """Subscribe anew, with a new `queue`, if that suits the publishers. Only images do."""

    def take(self) -> Iterator[tuple[Any, float]]:
        """The waiting messages, oldest first, each with its arrival on `CellNode.steady`."""
        emptied, parse = self._emptied, self._parse
        if not (taken := self._drain()):
            return
        steady, now = time.monotonic(), time.time()
        simulated = self._sim_clock and self._sim_clock.now().nanoseconds * 1e-9
        for message, info in taken:
            stamp = info[self._arrival_key]
            arrival = max(steady - (max(now - stamp * 1e-9, 0.0) if stamp else 0.0), emptied)
            yield parse(message) if parse else message, arrival if simulated is None else simulated

    def newest(self) -> Any:
        """The last waiting message, or None."""
        if not (taken := self._drain()):
            return None
        return self._parse(taken[-1][0]) if self._parse else taken[-1][0]

    def _drain(self) -> list[Taken]:
        """At most a queue's worth, so that a flood cannot hold up the caller."""
        if (now := time.monotonic()) > self._look_again:
            self._find_latched()
        taken = list(islice(iter(self.queue.take, None), self._depth))
        if taken:
            self._look_again = math.inf
        if len(taken) < self._depth:
            self._emptied = now
        return taken

    def _find_latched(self) -> None:
        self._look_again = time.monotonic() + 0.5
        offers = [info.qos_profile for info in self._node.get_publishers_info_by_topic(self.topic)]
        if offers and all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers):
            self._subscribe_anew(self._kind, latched(self._depth), self._parse)
            self._look_again = math.inf

    def _subscribe_anew(self, kind: type, qos: QoSProfile, parse: Parser | None) -> None:
        self.close()
        self._kind, self._parse = kind, parse
        self.queue = Queue(self._node, kind, self.topic, qos, self._raw or bool(parse))
