"""The simulated gripper's action, which answers as ros2_controllers' does with `allow_stalling`."""

from typing import Any

from control_msgs.action import GripperCommand
from rclpy.action import ActionServer
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from pbvs_ros.sim.belt import OPEN, Gripper


class GripperServer:
    def __init__(self, node: Node, gripper: Gripper) -> None:
        self._gripper, self._waiting = gripper, list[Future]()
        group = ReentrantCallbackGroup()
        ActionServer(node, GripperCommand, "sim/gripper_cmd", self._execute, callback_group=group)

    def answer(self) -> None:
        """Call it often, and spin the node."""
        while self._waiting and not self._gripper.is_moving:
            self._waiting.pop().set_result(None)

    async def _execute(self, handle: Any) -> Any:
        gripper, wanted = self._gripper, handle.request.command.position
        gripper.wanted = min(wanted, OPEN) if wanted > 0 else 0.0
        self._waiting.append(stopped := Future())
        await stopped
        handle.succeed()
        is_there = gripper.width == gripper.wanted
        return GripperCommand.Result(
            position=gripper.width, stalled=not is_there, reached_goal=is_there
        )
