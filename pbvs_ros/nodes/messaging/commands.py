"""Publishing the arm's commands, and noticing when somebody else does."""

import math
from array import array
from collections import deque
from typing import Any

from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.serialization import serialize_message
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.motion.outputs import Command, Trajectory
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging import convert, wire
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor

MESSAGE_TYPES: dict[str, type] = {
    "joint_position": Float64MultiArray,
    "joint_velocity": Float64MultiArray,
    "joint_trajectory": JointTrajectory,
    "twist": TwistStamped,
    "pose": PoseStamped,
}
_HISTORY = 2000  # commands kept for a reliable receiver whose middleware is held up for a second
_RIVALRY = 0.6  # seconds after its last command for which another commander counts as active


class CommandPublisher:
    """`epoch` is what ROS time is ahead of the steady clock, in nanoseconds.

    It must stay the same throughout a stream: a trajectory's knots may not move by a nanosecond.
    """

    def __init__(self, node: CellNode) -> None:
        self._node, arm = node, node.cell.arm
        self._kind = MESSAGE_TYPES[arm.output]
        # An old trajectory that is sent again would take the arm back to an old path.
        depth = 1 if self._kind is JointTrajectory else _HISTORY
        self._publisher = node.create_publisher(self._kind, arm.command_topic, depth)
        self.topic: str = self._publisher.topic_name
        self.epoch = 0
        self._message = JointTrajectory()
        self._points: list[JointTrajectoryPoint] = []
        self._last: tuple[Trajectory | None, bytes] = None, b""
        self._echo: Inbox | None = None  # opened once the topic has another publisher
        self._own: deque[int] = deque(maxlen=500)
        self._rival_heard = -math.inf

    def send(self, command: Command, chain: Chain) -> bool:
        """Publish a command, unless its deadline has passed."""
        if isinstance(command, Trajectory):
            is_new = command is not self._last[0]
            data = self._trajectory(command, chain) if is_new else self._last[1]
            self._note(data)
            # As little as can be lies between this look at the clock and the message's leaving.
            if is_new and self._node.steady() > command.deadline:
                return False
            self._publisher.publish(data)
            self._last = command, data
        else:
            self._note(data := self._serialise(command, chain))
            self._publisher.publish(data)
        return True

    def listeners(self) -> list[str]:
        """The nodes that take the commands, other than the cell's own."""
        if not self._publisher.get_subscription_count():
            return []
        node = self._node
        own = node.get_fully_qualified_name(), f"{node.get_namespace().rstrip('/')}/recorder"
        names = map(node_name, node.get_subscriptions_info_by_topic(self.topic))
        return [name for name in names if name not in own]

    def look_for_rivals(self) -> None:
        """Start listening to the topic, if somebody else could publish on it."""
        if self._echo is None and self._node.count_publishers(self.topic) > 1:
            self._echo = Inbox(self._node, self._kind, self.topic, sensor(50), raw=True)

    def has_rival(self) -> bool:
        """Whether a command that is not ours has lately been sent."""
        for data, arrival in self._echo.take() if self._echo else ():
            if _fingerprint(data) not in reversed(self._own):
                self._rival_heard = arrival
        return abs(self._node.steady() - self._rival_heard) < _RIVALRY

    def _note(self, data: bytes) -> None:
        if self._echo:
            self._own.append(_fingerprint(data))

    def _serialise(self, command: Array, chain: Chain) -> bytes:
        if self._kind is Float64MultiArray:
            return wire.write_array(command)
        now = convert.nanoseconds(self._node.now())
        if self._kind is TwistStamped:
            return wire.write_numbers(now, (chain.base,), command)
        return convert.serialise_pose(now, chain.base, command)

    def _trajectory(self, trajectory: Trajectory, chain: Chain) -> bytes:
        # Stamp zero would mean "now", and simulated time may have only just begun.
        first = next(i for i, time in enumerate(trajectory.times) if time + self.epoch > 0)
        times, states = trajectory.times[first:], trajectory.states[first:]
        while len(self._points) < len(times):
            self._points.append(JointTrajectoryPoint())
        for point, time, state in zip(self._points, times, states, strict=False):
            point.positions, point.velocities, point.accelerations = (
                array("d", row.tobytes()) for row in state
            )
            delay = point.time_from_start
            delay.sec, delay.nanosec = divmod(time - times[0], 10**9)
        message = self._message
        convert.write_header(message.header, times[0] + self.epoch, "")
        message.joint_names, message.points = chain.names, self._points[: len(times)]
        return bytes(serialize_message(message))


def node_name(endpoint: Any) -> str:
    """The full name of the node that a publisher or a subscription belongs to."""
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"


def _fingerprint(data: bytes) -> int:
    """Without the header and the padding, which the middleware may change."""
    return hash(data[4:].rstrip(b"\0"))
