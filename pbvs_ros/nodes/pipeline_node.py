"""The loop of the nodes between the camera and the twist, where every moment is delay."""

import time

from rclpy.waitable import Waitable

from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.messaging.inbox import Inbox
from pbvs_ros.nodes.messaging.rclpy_internals import Queue, Waiter

_ASIDE = 0.004  # seconds after a message for which the cores are left to the nodes downstream
_IDLE, _OVERDUE = 0.02, 0.04  # seconds between upkeeps: with no messages, and at the most
_EVENTS = 0.5  # seconds between looks at the middleware's events, which only log


def not_in_view(seen: str) -> str:
    """For /diagnostics, with what a tracker or an estimator has `seen` in the target's place."""
    return "the target is not in view" + (f": {seen}" if seen else "")


class PipelineNode(CellNode):
    """Calls `react` as soon as one of its `inputs` has a message, and `upkeep` in between.

    It waits on the middleware itself: an rclpy executor takes longer to wake than we do to work.
    """

    inputs: list[Inbox]

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.is_waiting = False  # whether `react` has work that it should try again shortly
        self.action_servers: list[Waitable] = []

    def react(self) -> bool:
        """Take what has arrived. Returns whether that was a frame, after which upkeep is due."""
        raise NotImplementedError

    def upkeep(self) -> None:
        """Whatever can wait until the result is out."""
        raise NotImplementedError

    def run(self, stop: StopRequest) -> None:
        queues: list[Queue] | None = None
        kept = due = events_due = time.monotonic()
        has_reacted = False
        while not stop.is_set:
            if (present := [inbox.queue for inbox in self.inputs]) != queues:
                queues, waiter = present, Waiter(self, present, self.action_servers)
            has_input, has_callback = waiter.wait(due - time.monotonic())
            if has_callback:
                self.spin(0.0)  # which may only finish the executor's last round
                self.spin(0.0)
            if has_input and self.react():
                due, has_reacted = min(time.monotonic() + _ASIDE, kept + _OVERDUE), True
            if (now := time.monotonic()) < due:
                continue
            if self.is_waiting:
                self.react()
            self.upkeep()
            self.report()
            if now > events_due:
                events_due = now + _EVENTS
                for inbox in self.inputs:
                    inbox.follow_publishers()
                self.spin(0.0)
            # While frames come, the upkeep after each is enough.
            pause = _ASIDE if self.is_waiting else _OVERDUE if has_reacted else _IDLE
            kept, due, has_reacted = now, now + pause, False
