"""All that the page can ask of the cell."""

import time

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import SetBool

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.viewer.snapshot import Status, Tone

_TIMEOUTS = {False: 1.0, True: 8.0}  # seconds for the answer to a disable, and to an enable
_SHOWN = 3.0  # seconds for which an answer stays on the page, however late it is noticed
_UNANSWERED = {
    False: Status(Tone.FAULT, "Stop is not confirmed. If the arm moves, use its emergency stop."),
    True: Status(Tone.WARNING, "Start is not answered. The arm may still begin to move."),
}


class Commands(Node):
    """It subscribes to nothing. It lives as long as the server, so Stop never awaits discovery."""

    def __init__(self, namespace: str, may_move: bool) -> None:
        super().__init__("viewer", namespace=namespace, start_parameter_services=False)
        self._may_move = may_move
        self._enable = self.create_client(SetBool, "enable")
        self._poses = self.create_publisher(PoseStamped, "initial_pose", 1)
        self._asked: tuple[bool, float, Future] | None = None
        self._answered = 0.0

    def enable(self, data: bool) -> None:
        """Send the request at once, from any thread. `outcome` tells what became of it."""
        if self._may_move or not data:
            reply = self._enable.call_async(SetBool.Request(data=data))
            self._asked = data, time.monotonic(), reply

    def outcome(self) -> Status | None:
        """Of the last request, if there is something to say. The node must be spun."""
        if self._asked is None:
            return None
        data, sent, reply = self._asked
        now = time.monotonic()
        if not reply.done():
            return _UNANSWERED[data] if now - sent > _TIMEOUTS[data] else None
        if self._answered < sent:
            self._answered = now
        if now - self._answered > _SHOWN or (data and reply.result().success):
            return None
        if reply.result().success:
            return Status(Tone.GOOD, "Stop is confirmed.")
        return Status(Tone.WARNING, f"Refused: {reply.result().message}")

    def place(self, camera_M_target: Array, is_enabled: bool | None) -> str:
        """Send a first pose, unless an enabled arm might set off for the object that it finds."""
        if is_enabled or (is_enabled is None and self._enable.service_is_ready()):
            return "The pose was not sent, since servoing is on. Press Stop, and drag again."
        if not self._poses.get_subscription_count():
            return "The pose was not sent, since pose_estimator is not running."
        self._poses.publish(convert.to_pose_stamped(convert.to_header(0.0, ""), camera_M_target))
        return "The estimator starts again from here."
