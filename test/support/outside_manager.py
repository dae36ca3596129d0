"""What ros2_control's manager tells of its controllers, for the outside cell.

As on a UR, several are loaded, and those that are not active subscribe too.
"""

import threading

import rclpy
from controller_manager_msgs.msg import ControllerState
from controller_manager_msgs.srv import ListControllers, SwitchController
from lifecycle_msgs.msg import TransitionEvent
from rclpy.executors import SingleThreadedExecutor

from support.outside_arm import NAMES
from support.receivers import TOPICS

INTERFACES = {
    "joint_position": "position",
    "joint_velocity": "velocity",
    "joint_trajectory": "position",
}
LENT = "joint_trajectory"


class Manager:
    def __init__(self, output, rate, joints, is_lent):
        self._output, self._joints, self._is_active = output, joints, True
        self.is_lent = is_lent  # to the trajectory controller, as to MoveIt
        self._executor = SingleThreadedExecutor()
        self._nodes = [manager := rclpy.create_node("controller_manager")]
        manager.declare_parameter("update_rate", round(rate))
        for kind in INTERFACES:
            self._nodes.append(node := rclpy.create_node(TOPICS[kind][1].split("/")[1]))
            node.declare_parameter("joints", joints if kind == output else NAMES)
            node.declare_parameter("update_rate", 0)
            if kind == output:
                self._events = node.create_publisher(TransitionEvent, "~/transition_event", 10)
            else:
                node.create_subscription(*TOPICS[kind], lambda _: None, 1)
        manager.create_service(ListControllers, "~/list_controllers", self._list)
        manager.create_service(SwitchController, "~/switch_controller", self._switch)
        for node in self._nodes:
            self._executor.add_node(node)
        self._is_open, self._thread = True, threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def close(self):
        self._is_open = False
        self._thread.join()

    def _spin(self):
        while self._is_open:
            self._executor.spin_once(timeout_sec=0.1)

    def switch(self, is_active):
        self._is_active = is_active
        self._events.publish(TransitionEvent())

    def _switch(self, request, response):
        """A strict switch fails unless it stops the controller that holds the joints."""
        names = [[TOPICS[kind][1].split("/")[1]] for kind in (self._output, LENT)]
        asked = [list(request.activate_controllers), list(request.deactivate_controllers)]
        response.ok = asked == names[:: 1 if self.is_lent else -1]
        self.is_lent ^= response.ok
        return response

    def _list(self, _, response):
        for (kind, interface), node in zip(INTERFACES.items(), self._nodes[1:], strict=True):
            is_active = self._is_active if kind == self._output else self.is_lent and kind == LENT
            claims = [f"{joint}/{interface}" for joint in node.get_parameter("joints").value]
            state = ControllerState(name=node.get_name(), required_command_interfaces=claims)
            state.state = "active" if is_active else "inactive"
            state.claimed_interfaces = claims * is_active
            response.controller.append(state)
        return response
