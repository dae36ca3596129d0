"""What ros2_control's manager tells of its controllers, for the outside cell.

As on a UR, several are loaded, and those that are not active subscribe too.
"""

import threading

import rclpy
from controller_manager_msgs.msg import ControllerState
from controller_manager_msgs.srv import ListControllers
from lifecycle_msgs.msg import TransitionEvent
from rclpy.executors import SingleThreadedExecutor

from support.outside_arm import NAMES
from support.receivers import TOPICS

INTERFACES = {
    "joint_position": "position",
    "joint_velocity": "velocity",
    "joint_trajectory": "position",
}


class Manager:
    def __init__(self, output, rate, joints):
        self._output, self._joints, self._is_active = output, joints, True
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

    def _list(self, _, response):
        for (kind, interface), node in zip(INTERFACES.items(), self._nodes[1:], strict=True):
            is_active = kind == self._output and self._is_active
            claims = [f"{joint}/{interface}" for joint in node.get_parameter("joints").value]
            state = ControllerState(name=node.get_name(), required_command_interfaces=claims)
            state.state = "active" if is_active else "inactive"
            state.claimed_interfaces = claims * is_active
            response.controller.append(state)
        return response
