"""The outside arm's controller: ROS messages into the models of `pbvs_ros.sim.receivers`."""

from functools import lru_cache

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from scipy.spatial.transform import Rotation
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from pbvs_ros.sim import receivers
from support.outside_arm import NAMES, forward, matrix

TOPICS = {
    "joint_position": (Float64MultiArray, "/forward_position_controller/commands"),
    "joint_velocity": (Float64MultiArray, "/forward_velocity_controller/commands"),
    "joint_trajectory": (JointTrajectory, "/joint_trajectory_controller/joint_trajectory"),
    "twist": (TwistStamped, "/servo_node/delta_twist_cmds"),
    "pose": (PoseStamped, "/cartesian_motion_controller/target_frame"),
}


def seconds(stamp, origin=0):
    """Since `origin`, a whole second: a float of the whole time would lose the nanoseconds."""
    return stamp.sec - origin + 1e-9 * stamp.nanosec


def jacobian(q):
    """To within a thousandth of a radian: anew in each cycle, it would take half of a core."""
    return _jacobian_near(tuple(q.round(3)))


@lru_cache(maxsize=1)
def _jacobian_near(q):
    here = forward(q)
    steps = [receivers.pose_difference(forward(q + 1e-6 * e), here) for e in np.eye(6)]
    return np.column_stack(steps) / 1e-6


def model(output, rate, q, distribution="jazzy"):
    if output == "joint_trajectory":
        return receivers.TrajectoryController(rate, q, distribution)
    if output == "twist":
        return receivers.MoveItServo(rate, q, jacobian)
    if output == "pose":
        return receivers.CartesianController(rate, q, jacobian, forward)
    if output == "joint_position":
        return receivers.ForwardPosition(rate, q)
    drive = receivers.ForwardVelocity(rate, q)
    drive.share = 0.97
    return drive


def read(message, origin):
    """The command for a model, or None if its names, frame or stamp would be refused."""
    if isinstance(message, Float64MultiArray):
        return np.array(message.data)
    if isinstance(message, JointTrajectory):
        if sorted(message.joint_names) != sorted(NAMES):
            return None
        order = [message.joint_names.index(name) for name in NAMES]
        states = np.array([(p.positions, p.velocities, p.accelerations) for p in message.points])
        stamp = seconds(message.header.stamp, origin) if seconds(message.header.stamp) else None
        delays = np.array([seconds(point.time_from_start) for point in message.points])
        return receivers.Points(stamp, delays, states[:, :, order])
    if message.header.frame_id != "base_link" or not seconds(message.header.stamp):
        return None
    if isinstance(message, TwistStamped):
        return np.ravel([(v.x, v.y, v.z) for v in (message.twist.linear, message.twist.angular)])
    p, o = message.pose.position, message.pose.orientation
    return matrix((p.x, p.y, p.z), Rotation.from_quat((o.x, o.y, o.z, o.w)).as_rotvec())


def six_numbers(command):
    """What is logged of a command."""
    if isinstance(command, receivers.Points):
        return command.states[-1, 0]
    return np.append(command[:3, 3], command[:3, 2]) if command.ndim == 2 else command


class Controller:
    """Runs a model's cycles on an even grid of time, however late this process gets to them.

    A message counts from the moment at which it was sent, so that the test's own delays are not
    laid at the product's door. All times are in seconds since `origin`.
    """

    def __init__(self, receiver, start):
        self.receiver, self.time = receiver, start
        self.cycles, self.refused, self._waiting = [], 0, []

    def send(self, sent, command):
        self._waiting.append((sent, command))

    def switch(self, sent, is_active):
        self._waiting.append((sent, is_active))

    def run(self, until, joints):
        self._waiting.sort(key=lambda entry: entry[0], reverse=True)
        while (time := self.time + 1 / self.receiver.rate) <= until:
            while self._waiting and self._waiting[-1][0] <= time:
                sent, command = self._waiting.pop()
                if isinstance(command, bool):
                    self.receiver.switch(command)
                else:
                    self.refused += command is None or not self.receiver.receive(command, sent)
            self.time = time
            self.cycles.append([time, *self.receiver.update(time, joints)])
        return self.receiver.position
