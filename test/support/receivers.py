"""Stand-ins for real arm controllers, with the rules by which they accept a command."""

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from outside_arm import NAMES, forward, matrix
from scipy.spatial.transform import Rotation
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory


def seconds(stamp):
    return stamp.sec + 1e-9 * stamp.nanosec


def difference(a, b):
    turn = a[:3, :3] @ b[:3, :3].T
    return np.append(a[:3, 3] - b[:3, 3], (turn - turn.T)[[2, 0, 1], [1, 2, 0]] / 2)


def jacobian(q):
    here = forward(q)
    return np.column_stack([difference(forward(q + 1e-6 * e), here) / 1e-6 for e in np.eye(6)])


class Position:
    """`accept` returns six numbers for the log, or None for a command that is refused."""

    kind, topic = Float64MultiArray, "/forward_position_controller/commands"

    def __init__(self, q):
        self.q, self.command = q, None

    def accept(self, message, now):
        if len(message.data) == 6:
            self.command = np.array(message.data)
            return self.command
        return None

    def setpoint(self, now, dt):
        return self.q if self.command is None else self.command


class Velocity(Position):
    """The last velocity stands for ever, and is carried out 3 % short."""

    topic = "/forward_velocity_controller/commands"

    def setpoint(self, now, dt):
        if self.command is not None:
            self.q = self.q + 0.97 * dt * self.command
        return self.q


class Trajectory(Position):
    kind, topic = JointTrajectory, "/joint_trajectory_controller/joint_trajectory"

    def accept(self, message, now):
        times = [seconds(point.time_from_start) for point in message.points]
        is_whole = times and all(len(p.positions) == len(p.velocities) == 6 for p in message.points)
        if (
            not is_whole
            or sorted(message.joint_names) != sorted(NAMES)
            or (np.diff(times) <= 0).any()
        ):
            return None
        start = seconds(message.header.stamp) or now
        if np.abs(message.points[-1].velocities).max() > 1.2e-7 or start + times[-1] < now:
            return None
        order = [message.joint_names.index(name) for name in NAMES]
        positions = np.array([point.positions for point in message.points])[:, order]
        self.command = start + np.array(times), positions
        return positions[0]

    def setpoint(self, now, dt):
        if self.command is not None:
            self.q = np.array(
                [np.interp(now, self.command[0], joint) for joint in self.command[1].T]
            )
        return self.q


class Twist(Position):
    """MoveIt Servo: the frame only rotates the twist, which acts at the tip and goes stale."""

    kind, topic = TwistStamped, "/servo_node/delta_twist_cmds"

    def accept(self, message, now):
        turn = {"base_link": np.eye(3), "tool0": forward(self.q)[:3, :3]}.get(
            message.header.frame_id
        )
        if turn is None or not seconds(message.header.stamp):
            return None
        twist = np.ravel(
            [turn @ (v.x, v.y, v.z) for v in (message.twist.linear, message.twist.angular)]
        )
        self.command = seconds(message.header.stamp), twist
        return twist

    def setpoint(self, now, dt):
        if self.command is not None and now - self.command[0] < 0.1:
            self.q = self.q + dt * np.linalg.solve(jacobian(self.q), self.command[1])
        return self.q


class Pose(Position):
    kind, topic = PoseStamped, "/cartesian_motion_controller/target_frame"

    def accept(self, message, now):
        if message.header.frame_id != "base_link":
            return None
        p, o = message.pose.position, message.pose.orientation
        self.command = matrix((p.x, p.y, p.z), Rotation.from_quat((o.x, o.y, o.z, o.w)).as_rotvec())
        return np.append(self.command[:3, 3], self.command[:3, 2])

    def setpoint(self, now, dt):
        if self.command is not None:
            self.q = self.q + np.linalg.solve(
                jacobian(self.q), difference(self.command, forward(self.q))
            )
        return self.q


RECEIVERS = {
    "joint_position": Position,
    "joint_velocity": Velocity,
    "joint_trajectory": Trajectory,
    "twist": Twist,
    "pose": Pose,
}
