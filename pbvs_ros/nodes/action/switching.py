"""Borrowing the arm from its other controllers, through ros2_control's controller manager."""

from dataclasses import dataclass
from typing import Any

from pbvs_ros.errors import JobError, Unavailable
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging.commands import node_name
from pbvs_ros.nodes.messaging.manager import Manager, find_managers
from pbvs_ros.supervision.receiver import ControllerInfo, find_controller

_TIMEOUT = 2  # seconds that the manager is given for a switch


@dataclass(frozen=True)
class _Switch:
    manager: str
    activate: list[str]
    deactivate: list[str]

    @property
    def reverse(self) -> "_Switch":
        return _Switch(self.manager, self.deactivate, self.activate)


class ControllerSwitch:
    """Call `take` or `give_back` until it no longer raises `Unavailable`, and spin the node."""

    def __init__(self, node: CellNode) -> None:
        from controller_manager_msgs.srv import SwitchController

        self._node, self._kind = node, SwitchController
        self._topic = node.resolve_topic_name(node.cell.arm.command_topic)
        self._managers: dict[str, tuple[Manager, Any]] = {}  # each with its client for switches
        self._made: _Switch | None = None
        self._pending: tuple[_Switch, Any] | None = None
        self._is_listing = False
        self.has_arm = False

    def take(self) -> None:
        self._finish()
        if not self.has_arm:
            if (switch := self._plan()).activate:
                self._ask(switch)
            self.has_arm = True

    def give_back(self) -> None:
        self.has_arm = self._is_listing = False
        self._finish()
        if self._made:
            self._ask(self._made.reverse)

    def _plan(self) -> _Switch:
        infos = self._node.get_subscriptions_info_by_topic(self._topic)
        listeners = [node_name(info) for info in infos]
        self._list_anew()
        problem = "no controller manager answers"
        for name, (manager, _) in self._managers.items():
            if manager.has_answered:
                controllers = manager.controllers(lambda _: False) or []
                if ours := find_controller(controllers, self._topic, listeners):
                    self._is_listing = False
                    return _Switch(name, *_exchange(ours, controllers))
                problem = (
                    f"{name} has no controller for {self._topic}: load it, or correct arm.topic"
                )
        raise Unavailable(problem)

    def _list_anew(self) -> None:
        """A switch is planned only on a list that was asked for since the goal came."""
        for name in set(find_managers(self._node)) - set(self._managers):
            client = self._node.create_client(self._kind, f"{name}/switch_controller")
            self._managers[name] = Manager(self._node, name), client
        for manager, _ in self._managers.values():
            if not self._is_listing:
                manager.forget()
            manager.poll(0.2)
        self._is_listing = True

    def _ask(self, switch: _Switch) -> None:
        if (client := self._managers[switch.manager][1]).service_is_ready():
            request = self._kind.Request(
                activate_controllers=switch.activate,
                deactivate_controllers=switch.deactivate,
                strictness=self._kind.Request.STRICT,
            )
            request.timeout.sec = _TIMEOUT
            self._pending = switch, client.call_async(request)
        raise Unavailable(f"{switch.manager} has not switched the controllers")

    def _finish(self) -> None:
        if self._pending is None:
            return
        switch, reply = self._pending
        if not reply.done():
            if not self._managers[switch.manager][1].service_is_ready():  # it has ended
                self._pending = self._made = None
            raise Unavailable(f"{switch.manager} has not switched the controllers")
        is_taking, self._pending, self._made = self._made is None, None, None
        if not reply.result().ok:
            names = ", ".join(switch.activate) or "no controller"
            detail = getattr(reply.result(), "message", "") or "see its log"  # Humble gives none
            raise JobError(f"{switch.manager} would not switch to {names}: {detail}")
        self._made = switch if is_taking else None


def _exchange(
    ours: ControllerInfo, controllers: list[ControllerInfo]
) -> tuple[list[str], list[str]]:
    """The names to activate, and to deactivate.

    A position controller starts from the last position that was commanded. After the arm has been
    moved through another interface, it would leap back there.
    """
    if ours.is_active:
        return [], []
    rivals = [c for c in controllers if c.is_active and set(c.joints) & set(ours.joints)]
    for rival in rivals:
        if set(rival.interfaces) != set(ours.interfaces):
            raise JobError(
                f"{rival.node} commands {' and '.join(rival.interfaces)}, and {ours.node} "
                f"{' and '.join(ours.interfaces)}. A switch between them can make the arm leap: "
                "choose an arm.output of the same kind"
            )
    names = [controller.node.rpartition("/")[2] for controller in (ours, *rivals)]
    return names[:1], names[1:]
