"""Telling the estimator which target to follow, and knowing when it does."""

import secrets
from collections.abc import Callable
from contextlib import suppress

from std_msgs.msg import String

from pbvs_ros.config.selection import Selection
from pbvs_ros.config.target_file import select_target
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging.inbox import Inbox, latched

_IN_FLIGHT = 0.1  # seconds after the answer in which an estimate of the last target may still come


class TargetChoice:
    """`on_change` gets each new target as it is asked for."""

    def __init__(self, node: CellNode, on_change: Callable[[Target], None]) -> None:
        self._node, self._on_change = node, on_change
        self._requests = node.create_publisher(String, "select_target", latched())
        self._answers = Inbox(node, String, "selected_target", latched())
        self._wanted = Selection()
        self._answered: float | None = -_IN_FLIGHT

    @property
    def is_settled(self) -> bool:
        """Whether estimates are of the wanted target."""
        return (
            self._answered is not None and abs(self._node.steady() - self._answered) >= _IN_FLIGHT
        )

    @property
    def is_default(self) -> bool:
        return not self._wanted.key

    def select(self, name: str, tag_id: int) -> None:
        """Raises `Unavailable` until the estimator has answered."""
        if Selection(0, name, max(tag_id, -1)).key != self._wanted.key:
            self._ask(name, max(tag_id, -1))
        self.keep_up()
        if not self.is_settled:
            raise Unavailable("pose_estimator has not changed its target")

    def keep_up(self) -> None:
        """A choice that is not ours, as from before a restart of this node, is undone."""
        if (message := self._answers.newest()) is None:
            return
        with suppress(InputError):
            answer = Selection.read(message.data)
            if answer == self._wanted:
                self._answered = self._node.steady()
            elif self._answered is not None and answer.key != self._wanted.key:
                self._ask(self._wanted.name, self._wanted.id)

    def _ask(self, name: str, tag_id: int) -> None:
        self._on_change(select_target(self._node.cell, name, tag_id))
        self._wanted, self._answered = Selection(secrets.randbits(31), name, tag_id), None
        self._requests.publish(String(data=self._wanted.text()))
