"""What a goal needs of the running cell, over ROS."""

from collections.abc import Callable

from pbvs_ros.errors import Unavailable
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.action.switching import ControllerSwitch
from pbvs_ros.nodes.action.target_choice import TargetChoice
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging.goals import Goals
from pbvs_ros.supervision.controller import ArmPose

_STILL, _WAIT = 0.001, 0.2  # metres or radians; seconds for which the arm must keep within them


class LiveActionContext:
    """The `ActionContext` of `pbvs_controller`."""

    def __init__(
        self,
        node: CellNode,
        goals: Goals,
        choice: TargetChoice,
        arm_pose: Callable[[], ArmPose],
        send: Callable[[Array], None],
    ) -> None:
        self._node, self._goals, self._arm_pose, self._send = node, goals, arm_pose, send
        self._choice = choice
        self._switch = ControllerSwitch(node) if node.cell.control.switch_controllers else None
        self._rest: tuple[float, Array] | None = None  # since when the tip has been where

    def steered_M_frame(self, frame: str) -> Array:
        return self._goals.steered_M_frame(frame)

    def select(self, target: str, tag_id: int) -> None:
        self._choice.select(target, tag_id)

    def announce(self, goal: Array) -> None:
        self._goals.announce(goal)

    def take_arm(self) -> None:
        if self._switch is None:
            return
        if not self._switch.has_arm:
            self._wait_for_rest()
        self._switch.take()

    def return_arm(self) -> None:
        self._rest = None
        if self._switch:
            self._switch.give_back()

    def arm_pose(self) -> ArmPose:
        return self._arm_pose()

    def send(self, twist: Array) -> None:
        self._send(twist)

    def _wait_for_rest(self) -> None:
        """A controller that is deactivated in mid-move stops the arm dead."""
        now, tip = self._node.now(), self.arm_pose().base_M_tip
        if self._rest is None or max(se3.separation(tip, self._rest[1])) > _STILL:
            self._rest = now, tip
        if abs(now - self._rest[0]) < _WAIT:
            raise Unavailable("another controller is still moving the arm")
