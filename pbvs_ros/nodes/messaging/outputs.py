"""The command that each kind of arm controller takes."""

from array import array
from collections.abc import Callable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import PoseStamped, TwistStamped
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.generator import TrajectoryGenerator
from pbvs_ros.nodes.messaging import convert

MESSAGE_TYPES: dict[str, type] = {
    "joint_position": Float64MultiArray,
    "joint_velocity": Float64MultiArray,
    "joint_trajectory": JointTrajectory,
    "twist": TwistStamped,
    "pose": PoseStamped,
}
_TAIL = 4  # points of a trajectory's braking tail


class Output:
    """`message(q)` is the command for the generator's latest tick. Messages are reused."""

    def __init__(self, kind: str, generator: TrajectoryGenerator, now: Callable[[], float]) -> None:
        self._generator, self._chain, self._now = generator, generator.chain, now
        self._message = MESSAGE_TYPES[kind]()
        self._points = [JointTrajectoryPoint() for _ in range(1 + _TAIL)]
        self.message: Callable[[Array], Any] = getattr(self, f"_{kind}")

    def _state(self, q: Array) -> Array:
        limiter = self._generator.limiter  # gone after the last tick, which is at rest
        return limiter.state if limiter else np.vstack([q, np.zeros((2, len(q)))])

    def _joint_position(self, q: Array) -> Float64MultiArray:
        self._message.data = array("d", q.tobytes())
        return self._message

    def _joint_velocity(self, q: Array) -> Float64MultiArray:
        return self._joint_position(self._state(q)[1])

    def _joint_trajectory(self, q: Array) -> JointTrajectory:
        """The next state, and then a stop: it is what the arm does if no more messages come."""
        limiter, dt = self._generator.limiter, self._generator.dt
        states, step = [self._state(q)], 0.0
        if limiter and not limiter.is_at_rest:
            tail, step = limiter.stop_ahead(_TAIL)
            states += list(tail)
        for index, (point, state) in enumerate(zip(self._points, states, strict=False)):
            point.positions, point.velocities, point.accelerations = (
                array("d", row.tobytes()) for row in state
            )
            sec, nanosec = divmod(round(1e9 * (dt + index * step)), 10**9)
            point.time_from_start = Duration(sec=sec, nanosec=nanosec)
        self._message.joint_names, self._message.points = (
            self._chain.names,
            self._points[: len(states)],
        )
        return self._message

    def _twist(self, q: Array) -> TwistStamped:
        """The tip's twist in the base frame's axes, which is how MoveIt Servo reads that frame."""
        chain = self._chain
        twist = se3.rotate_twice(chain.pose(q)[:3, :3]) @ chain.jacobian(q) @ self._state(q)[1]
        self._message.header = convert.to_header(self._now(), chain.base)
        convert.write_twist(self._message.twist, twist)
        return self._message

    def _pose(self, q: Array) -> PoseStamped:
        self._message.header = convert.to_header(self._now(), self._chain.base)
        self._message.pose = convert.to_pose(self._chain.pose(q))
        return self._message
