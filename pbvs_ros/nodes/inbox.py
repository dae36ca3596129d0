"""Subscriptions that are read when their messages are needed.

Waking an rclpy executor costs 0.35 ms a message, a third of a core for joint states at 1 kHz.
Taking the waiting messages directly costs a tenth of that.
"""

import time
from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy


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
        self._kind, self._raw, self._group = kind, raw, _Unscheduled()
        self._subscription = node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=self._group, raw=raw
        )
        self._sim_clock = node.get_clock() if node.get_parameter("use_sim_time").value else None
        self._depth = qos if isinstance(qos, int) else qos.depth
        self.topic: str = self._subscription.topic_name

    def take(self) -> Iterator[tuple[Any, float]]:
        """The waiting messages, oldest first, each with its arrival on `CellNode.steady`."""
        handle = self._subscription.handle
        for _ in range(self._depth):  # bounded, so that a flood cannot hold up the caller
            with handle:
                taken = handle.take_message(self._kind, self._raw)
            if taken is None:
                return
            if self._sim_clock:
                yield taken[0], self._sim_clock.now().nanoseconds * 1e-9
                continue
            received = taken[1]["received_timestamp"]
            waited = max(time.time() - received * 1e-9, 0.0) if received else 0.0
            yield taken[0], time.monotonic() - waited

    def newest(self) -> Any:
        """The last waiting message, or None."""
        messages = [message for message, _ in self.take()]
        return messages[-1] if messages else None
