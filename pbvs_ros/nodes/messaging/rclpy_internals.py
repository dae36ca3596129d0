"""Every use of rclpy that is not its public interface, each with a slower, public fallback.

An executor takes 0.35 ms to wake for a message: a third of a core for joint states at 1 kHz, and
more than a node's own work on a frame. So we take messages from the middleware, and wait on it,
directly. Where rclpy no longer offers that, or `PBVS_PUBLIC_RCLPY=1` is set, an executor in a
thread of its own collects the messages instead.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import rclpy
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from rclpy.waitable import NumberOfEntities, Waitable

Taken = tuple[Any, dict[str, int]]  # a message, and its "source_" and "received_timestamp"
_WAITS = "clear_entities", "add_subscription", "add_service", "wait", "get_ready_entities"
_POLL = 0.005  # seconds between the fallback's looks for service calls


def _find_internals() -> Any:
    try:
        from rclpy.impl.implementation_singleton import rclpy_implementation as found

        is_whole = all(hasattr(found.WaitSet, name) for name in _WAITS)
        return found if is_whole and hasattr(found.Subscription, "take_message") else None
    except (ImportError, AttributeError):
        return None


_INTERNALS = None if os.environ.get("PBVS_PUBLIC_RCLPY") == "1" else _find_internals()


class Queue:
    """A subscription that no callback of the node serves. `take` gives its oldest message."""

    take: Callable[[], Taken | None]

    def __init__(
        self, node: Node, kind: type, topic: str, qos: QoSProfile | int, raw: bool
    ) -> None:
        if _INTERNALS:
            self._owner = node
            self.subscription = node.create_subscription(
                kind, topic, lambda _: None, qos, callback_group=_Unscheduled(), raw=raw
            )
            self.take = partial(self.subscription.handle.take_message, kind, raw)
            return
        collector = _Collector.of(node)
        self._owner, self._arrived = collector.node, collector.arrived
        self.messages: deque[Taken] = deque(maxlen=qos if isinstance(qos, int) else qos.depth)
        self.subscription = collector.node.create_subscription(
            kind, node.resolve_topic_name(topic), self._collect, qos, raw=raw
        )
        self.take = lambda: self.messages.popleft() if self.messages else None

    def close(self) -> None:
        self.take = lambda: None
        self._owner.destroy_subscription(self.subscription)

    def _collect(self, message: Any) -> None:
        now = time.time_ns()
        self.messages.append((message, {"source_timestamp": now, "received_timestamp": now}))
        self._arrived.set()


class Waiter:
    """Sleeps until one of the `queues` has a message, or the node has a callback to run."""

    def __init__(self, node: Node, queues: Sequence[Queue], actions: Sequence[Waitable]) -> None:
        self._node, self._queues, self._actions = node, queues, actions
        if not _INTERNALS:
            return
        inputs = [queue.subscription.handle for queue in queues]
        others = [s.handle for s in node.subscriptions if s.callback_group.can_execute(s)]
        self._subscriptions, self._pointers = inputs + others, {item.pointer for item in inputs}
        self._services = [service.handle for service in node.services]
        counts = NumberOfEntities(len(self._subscriptions), num_services=len(self._services))
        for action in actions:
            counts += action.get_num_entities()
        self._set = _INTERNALS.WaitSet(
            counts.num_subscriptions,
            counts.num_guard_conditions,
            counts.num_timers,
            counts.num_clients,
            counts.num_services,
            0,
            node.context.handle,
        )

    def wait(self, timeout: float) -> tuple[bool, bool]:
        """Whether a queue has a message, and whether the node's executor should be spun."""
        if not _INTERNALS:
            return self._wait_publicly(timeout), True
        waits = self._set
        waits.clear_entities()
        for subscription in self._subscriptions:
            waits.add_subscription(subscription)
        for service in self._services:
            waits.add_service(service)
        for action in self._actions:
            action.add_to_wait_set(waits)
        waits.wait(max(round(timeout * 1e9), 0))
        ready = set(waits.get_ready_entities("subscription"))
        has_callback = ready - self._pointers or waits.get_ready_entities("service")
        return bool(ready & self._pointers), bool(has_callback)

    def _wait_publicly(self, timeout: float) -> bool:
        (arrived := _Collector.of(self._node).arrived).clear()
        if not any(queue.messages for queue in self._queues):
            arrived.wait(min(max(timeout, 0.0), _POLL))
        return any(queue.messages for queue in self._queues)


def read_clock(node: Node) -> None:
    """Bring simulated time up to date inside a callback. The fallback does so only after it."""
    for clock in (s for s in node.subscriptions if _INTERNALS and s.topic_name == "/clock"):
        if (taken := clock.handle.take_message(clock.msg_type, False)) is not None:
            clock.callback(taken[0])


def parameter_overrides(node: Node) -> dict[str, Parameter]:
    """Every parameter that the command line gives this node, declared or not."""
    if _INTERNALS and hasattr(node, "_parameter_overrides"):
        return dict(node._parameter_overrides)
    twin = _twin(node, automatically_declare_parameters_from_overrides=True)
    try:
        return dict(twin.get_parameters_by_prefix(""))
    finally:
        twin.destroy_node()


def _twin(node: Node, **options: bool) -> Node:
    """A node of the same name, which offers nothing."""
    return rclpy.create_node(
        node.get_name(),
        namespace=node.get_namespace(),
        context=node.context,
        parameter_overrides=[Parameter("start_type_description_service", value=False)],
        enable_rosout=False,
        start_parameter_services=False,
        **options,
    )


class _Unscheduled(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class _Collector:
    """A node has one executor, so the fallback's subscriptions belong to a twin of the node."""

    _all: ClassVar["WeakKeyDictionary[Node, _Collector]"] = WeakKeyDictionary()

    def __init__(self, owner: Node) -> None:
        self.arrived = threading.Event()
        self.node = _twin(owner, use_global_arguments=False)
        threading.Thread(target=self._spin, daemon=True).start()

    @classmethod
    def of(cls, owner: Node) -> "_Collector":
        if owner not in cls._all:
            cls._all[owner] = cls(owner)
        return cls._all[owner]

    def _spin(self) -> None:
        executor = SingleThreadedExecutor(context=self.node.context)
        executor.add_node(self.node)
        while self.node.context.ok():
            # A subscription may be closed, or ROS shut down, in the middle of a round.
            with suppress(ExternalShutdownException, RuntimeError):
                executor.spin_once()
