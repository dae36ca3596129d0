"""Subscriptions that are read when their messages are needed.

Waking an rclpy executor costs 0.35 ms a message, a third of a core for joint states at 1 kHz.
Taking the waiting messages directly costs a tenth of that.
"""

import math
import time
from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import CameraInfo


def sensor(depth: int) -> QoSProfile:
    """Best effort, which hears both reliable and best-effort publishers."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class _Unscheduled(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """Messages wait in the middleware's queue, which keeps the newest of the QoS depth."""

    def __init__(
        self, node: Node, kind: type, topic: str, qos: QoSProfile | int, raw: bool = False
    ) -> None:
        self._node, self._kind, self._raw, self._group = node, kind, raw, _Unscheduled()
        self._subscribe(topic, qos)
        self._sim_clock = node.get_clock() if node.get_parameter("use_sim_time").value else None
        self._depth = qos if isinstance(qos, int) else qos.depth
        # Some drivers send camera_info once, latched. Asking for that of the others upsets them.
        self._look_again = 0.0 if kind is CameraInfo else math.inf
        # Cyclone DDS notes no arrival. The sender's time stands in, which its clock may spoil, so
        # no arrival is put before the queue was last found empty.
        is_cyclone = "cyclone" in get_rmw_implementation_identifier()
        self._arrival_key = "source_timestamp" if is_cyclone else "received_timestamp"
        self._emptied = time.monotonic()
        self.topic: str = self._subscription.topic_name

    @property
    def handle(self) -> Any:
        """For a wait set."""
        return self._subscription.handle

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _subscribe(self, topic: str, qos: QoSProfile | int) -> None:
        self._subscription = self._node.create_subscription(
            self._kind, topic, lambda _: None, qos, callback_group=self._group, raw=self._raw
        )

    def _find_latched(self) -> None:
        self._look_again = time.monotonic() + 0.5
        offers = [info.qos_profile for info in self._node.get_publishers_info_by_topic(self.topic)]
        if offers and all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers):
            self.close()
            self._subscribe(self.topic, latched(self._depth))
            self._look_again = math.inf

    def take(self) -> Iterator[tuple[Any, float]]:
        """The waiting messages, oldest first, each with its arrival on `CellNode.steady`."""
        if time.monotonic() > self._look_again:
            self._find_latched()
        handle = self.handle
        for _ in range(self._depth):  # bounded, so that a flood cannot hold up the caller
            with handle:
                taken = handle.take_message(self._kind, self._raw)
            if taken is None:
                self._emptied = time.monotonic()
                return
            self._look_again = math.inf
            if self._sim_clock:
                yield taken[0], self._sim_clock.now().nanoseconds * 1e-9
                continue
            stamp = taken[1][self._arrival_key]
            waited = max(time.time() - stamp * 1e-9, 0.0) if stamp else 0.0
            yield taken[0], max(time.monotonic() - waited, self._emptied)

    def newest(self) -> Any:
        """The last waiting message, or None."""
        messages = [message for message, _ in self.take()]
        return messages[-1] if messages else None
