"""Asking ros2_control's controller managers about their controllers, without ever waiting."""

import math
import time
from collections.abc import Callable
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node

from pbvs_ros.supervision.receiver import ControllerInfo

try:
    from controller_manager_msgs.srv import ListControllers
except ImportError:  # then no manager can be asked, and none counts as answering
    ListControllers = None

_SERVICE = "controller_manager_msgs/srv/ListControllers"
_RETRY = 0.4  # seconds after which a request counts as lost
_PATIENCE = 2.0  # seconds after which a parameter counts as one that cannot be read


def find_managers(node: Node) -> list[str]:
    """Their node names. One that has ended may be among them."""
    services = node.get_service_names_and_types()
    return [name.rpartition("/")[0] for name, kinds in services if _SERVICE in kinds]


class Manager:
    """Call `poll` often, and spin the node. `answered` is when the present answer was asked for."""

    def __init__(self, node: Node, name: str) -> None:
        self.name, self.namespace = name, name.rpartition("/")[0]
        self.answered, self._found = -math.inf, time.monotonic()
        self._node, self._states = node, list[Any]()
        self._list = ListControllers and _Request(node, ListControllers, f"{name}/list_controllers")
        self._parameters: dict[tuple[str, str], _Parameter] = {}

    @property
    def is_present(self) -> bool:
        return self._list is None or bool(self._list.client.service_is_ready())

    @property
    def is_new(self) -> bool:
        return time.monotonic() - self._found < _PATIENCE

    @property
    def has_answered(self) -> bool:
        return math.isfinite(self.answered)

    def active(self) -> list[str]:
        """The active controllers' node names, by the last answer."""
        return [f"{self.namespace}/{s.name}" for s in self._states if s.state == "active"]

    def forget(self) -> None:
        """Something has changed, so no answer that was asked for until now counts."""
        self.answered = -math.inf
        if self._list:
            self._list.cancel()

    def poll(self, period: float) -> None:
        """Ask for the list of controllers every `period` seconds."""
        if not self._list:
            return
        if (answer := self._list.answer()) is not None:
            if _outline(answer.controller) != _outline(self._states):
                for parameter in self._parameters.values():
                    parameter.forget()
            self._states, self.answered = list(answer.controller), self._list.asked
        elif time.monotonic() - self.answered > period:
            self._list.ask(ListControllers.Request())

    def controllers(
        self, is_wanted: Callable[[ControllerInfo], bool]
    ) -> list[ControllerInfo] | None:
        """All of them, with the parameters of the wanted. None while those are still being read."""
        controllers, is_whole = [], True
        for state in self._states:
            node = f"{self.namespace}/{state.name}"
            claims = state.required_command_interfaces or state.claimed_interfaces
            pairs = [claim.rpartition("/")[::2] for claim in claims]
            joints, interfaces = (tuple(dict.fromkeys(p[i] for p in pairs)) for i in (0, 1))
            rate = float(getattr(state, "update_rate", 0))  # Humble's list has none
            info = ControllerInfo(node, state.state, joints, interfaces, rate)
            if is_wanted(info):
                keys = (node, "joints"), (node, "update_rate"), (self.name, "update_rate")
                named, *rates = values = [self._parameter(*key) for key in keys]
                is_whole &= None not in values
                rate = min(filter(None, [rate, *(float(r[0]) for r in rates if r)]), default=0.0)
                info = ControllerInfo(node, state.state, named or joints, interfaces, rate)
            controllers.append(info)
        return controllers if is_whole else None

    def _parameter(self, node: str, name: str) -> tuple[Any, ...] | None:
        if (node, name) not in self._parameters:
            self._parameters[node, name] = _Parameter(self._node, node, name)
        return self._parameters[node, name].value()


class _Request:
    """One call at a time of one service."""

    def __init__(self, node: Node, kind: type, service: str) -> None:
        self.client, self.asked = node.create_client(kind, service), -math.inf
        self._future: Any = None

    def ask(self, request: Any) -> None:
        is_awaited = self._future is not None and time.monotonic() - self.asked < _RETRY
        if not is_awaited and self.client.service_is_ready():
            self.cancel()
            self._future, self.asked = self.client.call_async(request), time.monotonic()

    def answer(self) -> Any:
        """The answer, once; None until it has come."""
        if self._future is None or not self._future.done():
            return None
        future, self._future = self._future, None
        return future.result()

    def cancel(self) -> None:
        if self._future is not None and not self._future.done():
            self.client.remove_pending_request(self._future)
        self._future = None


class _Parameter:
    """Each is asked for alone: a node that lacks one of several answers with none at all."""

    def __init__(self, node: Node, owner: str, name: str) -> None:
        self._request, self._name = _Request(node, GetParameters, f"{owner}/get_parameters"), name
        self.forget()

    def forget(self) -> None:
        self._request.cancel()
        self._value: tuple[Any, ...] | None = None
        self._since: float | None = None

    def value(self) -> tuple[Any, ...] | None:
        """Its texts or its number; empty if it has no value, and None until that is known."""
        if self._value is None:
            self._since = self._since or time.monotonic()
            if (answer := self._request.answer()) is not None:
                self._value = ()
                for item in answer.values:
                    number = item.integer_value or item.double_value
                    self._value = tuple(item.string_array_value) or ((number,) if number else ())
            elif time.monotonic() - self._since > _PATIENCE:
                self._value = ()
            else:
                self._request.ask(GetParameters.Request(names=[self._name]))
        return self._value


def _outline(states: list[Any]) -> list[tuple[str, str, list[str]]]:
    return [(state.name, state.state, list(state.required_command_interfaces)) for state in states]
