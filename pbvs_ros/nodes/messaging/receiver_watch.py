"""Keeping track of whoever takes the generator's commands."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from lifecycle_msgs.msg import TransitionEvent

from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging.commands import CommandPublisher
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.nodes.messaging.manager import Manager, find_managers
from pbvs_ros.supervision.causes import Cause, Reason
from pbvs_ros.supervision.receiver import ControllerInfo, Receiver, find_controller, judge

_LOOK = 0.2  # seconds between looks at the graph, and between questions to a manager
_FRESH = 0.7  # seconds for which its answer is good enough to arm on


class ReceiverWatch:
    """Before a stream it asks all that it can. During one it only watches for a change.

    A controller announces its own transitions, which tells of a switch within a cycle or two.
    """

    def __init__(self, node: CellNode, commands: CommandPublisher) -> None:
        self._node, self._commands = node, commands
        self._managers: dict[str, Manager] = {}
        self._nearby: list[Manager] = []  # those whose controllers could be the receiver
        self._listeners: list[str] = []
        self._ours: ControllerInfo | None = None
        self._transitions: dict[str, Inbox] = {}
        self._receiver, self._looked = Receiver(), -math.inf

    def receiver(self, joints: Sequence[str], is_streaming: bool) -> Receiver:
        """Call it every few milliseconds, and spin the node."""
        now, topic = time.monotonic(), self._commands.topic
        if now - self._looked > _LOOK:
            self._looked = now
            self._commands.look_for_rivals()
            if not is_streaming:
                self._look_around()
        if (switch := self.switch()) and is_streaming:
            return Receiver(switch)
        for manager in self._nearby:
            manager.poll(_LOOK)
        if self._commands.has_rival():
            return Receiver(Reason(Cause.SECOND_COMMANDER, topic))
        if not is_streaming:
            self._receiver = self._judge(joints, now)
        elif (ours := self._ours) and ours.node not in self._active():
            return replace(self._receiver, problem=Reason(Cause.CONTROLLER_SWITCHED, ours.node))
        return self._receiver

    def switch(self) -> Reason | None:
        """Whether our controller has announced a transition since this was last asked.

        Ask before each command: a controller can be switched off and on within a few milliseconds.
        """
        if not (ours := self._ours) or self._transitions[ours.node].newest() is None:
            return None
        for manager in self._nearby:
            manager.forget()
        return Reason(Cause.CONTROLLER_SWITCHED, ours.node)

    def _look_around(self) -> None:
        self._listeners = self._commands.listeners()
        for name in find_managers(self._node):
            if name not in self._managers:
                self._managers[name] = Manager(self._node, name)
        owners = [*self._listeners, self._commands.topic.rpartition("/")[0]]
        spaces = {owner.rpartition("/")[0] for owner in owners}
        # A manager that has just been found counts, though our client may not have reached it yet.
        self._nearby = [
            manager
            for manager in self._managers.values()
            if manager.namespace in spaces and (manager.is_present or manager.is_new)
        ]

    def _judge(self, joints: Sequence[str], now: float) -> Receiver:
        topic, controllers = self._commands.topic, []
        for manager in self._nearby:
            own = manager.controllers(lambda c: bool(find_controller([c], topic, self._listeners)))
            if own is None or now - manager.answered > _FRESH:
                return Receiver(Reason(Cause.MANAGER_SILENT, manager.name))
            controllers += own
        receiver = Receiver()
        self._ours = ours = find_controller(controllers, topic, self._listeners)
        if ours:
            receiver = judge(ours, controllers, self._node.cell.arm, joints)
            if ours.node not in self._transitions:
                events = f"{ours.node}/transition_event"
                self._transitions[ours.node] = Inbox(self._node, TransitionEvent, events, sensor(5))
        if not (receiver.problem or self._listeners):
            return Receiver(Reason(Cause.NO_LISTENER, topic))
        return receiver

    def _active(self) -> list[str]:
        return [node for manager in self._nearby for node in manager.active()]
