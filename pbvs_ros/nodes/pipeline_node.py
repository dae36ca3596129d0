"""The loop of the nodes between the camera and the twist, where every moment is delay."""

import time

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.waitable import NumberOfEntities, Waitable

from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.messaging.inbox import Inbox

_ASIDE = 0.004  # seconds after a message for which the cores are left to the nodes downstream
_CHORES, _OVERDUE = 0.02, 0.04  # seconds between chores: when idle, and at the most
_EVENTS = 0.5  # seconds between looks at the middleware's events, which only log


def not_in_view(seen: str) -> str:
    """For /diagnostics, with what a tracker or an estimator has `seen` in the target's place."""
    return "the target is not in view" + (f": {seen}" if seen else "")


class PipelineNode(CellNode):
    """Calls `react` as soon as one of its `inputs` has a message, and `chores` in between.

    It waits on the middleware itself: an rclpy executor takes longer to wake than we do to work.
    """

    inputs: list[Inbox]  # to change them, give a new list

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.is_waiting = False  # whether `react` has work that it should try again shortly
        self.action_servers: list[Waitable] = []

    def react(self) -> None:
        raise NotImplementedError

    def chores(self) -> None:
        """Whatever can wait until the result is out."""
        raise NotImplementedError

    def run(self, stop: StopRequest) -> None:
        waiter = _Waiter(self)
        tidied = due = events_due = time.monotonic()
        while not stop.is_set:
            if waiter.inputs is not self.inputs:
                waiter = _Waiter(self)
            has_input, has_callback = waiter.wait(due - time.monotonic())
            if has_callback:
                self.spin(0.0)  # which may only finish the executor's last round
                self.spin(0.0)
            if has_input:
                self.react()
                due = min(time.monotonic() + _ASIDE, tidied + _OVERDUE)
            if (now := time.monotonic()) < due:
                continue
            if self.is_waiting:
                self.react()
            self.chores()
            self.report()
            if now > events_due:
                events_due = now + _EVENTS
                self.spin(0.0)
            tidied, due = now, now + (_ASIDE if self.is_waiting else _CHORES)


class _Waiter:
    def __init__(self, node: PipelineNode) -> None:
        self.inputs = node.inputs
        self._inputs = [inbox.handle for inbox in node.inputs]
        self._others = [s.handle for s in node.subscriptions if s.callback_group.can_execute(s)]
        self._services = [service.handle for service in node.services]
        self._pointers = {handle.pointer for handle in self._inputs}
        self._actions, more = node.action_servers, NumberOfEntities()
        for action in self._actions:
            more += action.get_num_entities()
        subscriptions = len(self._inputs) + len(self._others) + more.num_subscriptions
        services = len(self._services) + more.num_services
        counts = (
            subscriptions,
            more.num_guard_conditions,
            more.num_timers,
            more.num_clients,
            services,
            0,
        )
        self._set = rclpy_implementation.WaitSet(*counts, node.context.handle)

    def wait(self, timeout: float) -> tuple[bool, bool]:
        """Whether an input has a message, and whether the executor has a callback to run."""
        waits = self._set
        waits.clear_entities()
        for subscription in self._inputs + self._others:
            waits.add_subscription(subscription)
        for service in self._services:
            waits.add_service(service)
        for action in self._actions:
            action.add_to_wait_set(waits)
        waits.wait(max(round(timeout * 1e9), 0))
        ready = set(waits.get_ready_entities("subscription"))
        has_callback = ready - self._pointers or waits.get_ready_entities("service")
        return bool(ready & self._pointers), bool(has_callback)
