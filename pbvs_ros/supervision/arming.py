"""Whether the joint states can be believed, and where a stream may start."""

import math

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import Unavailable
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.kinematics.joint_history import JointHistory
from pbvs_ros.motion.following.monitor import resolution
from pbvs_ros.supervision.causes import Cause, Reason

_STILL, _SAMPLES = 0.15, 3  # seconds, and samples, that must agree before an arming
_CONFLICT = 2.5  # seconds after a stray sample for which its source counts as present
_FAR_OUTSIDE = 0.3  # radians beyond its range at which a joint cannot really be
# Trajectories are on absolute time. A controller's clock that is ahead of ours eats into
# arm.lookahead, and one that is behind delays every stop.
_AHEAD, _BEHIND = 0.25, 0.04  # as a share of arm.lookahead, and in seconds


def clock_problem(cell: Cell, offset: float) -> Reason | None:
    """What is wrong with joint states whose stamps are, at most, this far ahead of arrival."""
    ahead = behind = cell.control.max_delay / 2
    if cell.use_sim_time:  # which comes in steps, and at no fixed pace
        ahead = behind = cell.control.max_delay
    elif cell.arm.output == "joint_trajectory":
        ahead, behind = _AHEAD * cell.arm.lookahead, _BEHIND
    return None if -behind <= offset <= ahead else Reason(Cause.CLOCKS, f"{offset:+.3f}")


class JointChecks:
    """`now` is on the clock of the arrivals. `epoch` is what ROS time is ahead of that."""

    def __init__(self, chain: Chain, cell: Cell, joints: JointHistory) -> None:
        self._chain, self._cell, self._joints = chain, cell, joints
        self._resolution = resolution(chain)

    def while_streaming(self, now: float, epoch: float, began: float) -> Reason | None:
        """What is wrong with the joint states since the stream `began`."""
        joints = self._joints
        if silent := joints.silent(now - self._cell.robot.joint_states_timeout):
            return Reason(Cause.JOINTS_MISSING, ", ".join(silent))
        if abs(now - joints.conflict) < _CONFLICT:
            return Reason(Cause.JOINTS_CONFLICT)
        if joints.jumped > began:
            return Reason(Cause.JOINTS_JUMPED)
        return clock_problem(self._cell, joints.stamp_offset - epoch)

    def before_arming(self, now: float, epoch: float) -> Reason | None:
        """Why the arm's place is not known: the samples must be fresh, and agree."""
        if problem := self.while_streaming(now, epoch, math.inf):
            return problem
        if self.are_late(now):
            return Reason(Cause.JOINTS_LATE)
        try:
            spread = self._joints.spread(_STILL, _SAMPLES) / (2 * self._resolution)
        except Unavailable as error:
            return Reason(Cause.INPUT, error)
        if spread.max() > 1:
            return Reason(Cause.JOINTS_MOVING, self._chain.names[spread.argmax()])
        return self._turns(self._joints.latest())

    def are_late(self, now: float) -> bool:
        return bool(self._joints.silent(now - self._cell.control.timeout))

    def age(self, now: float) -> float:
        return min(self._joints.age(now), self._cell.robot.joint_states_timeout)

    def start(self, last_command: Array | None) -> Array:
        """Where the arm is. Our own last command says so best, if the arm is still there."""
        measured = self._joints.latest()
        if last_command is not None and (abs(last_command - measured) < self._resolution / 4).all():
            return last_command
        return measured

    def _turns(self, q: Array) -> Reason | None:
        """Either the driver wraps or the URDF is wrong, and a wrong guess would cost a turn."""
        chain = self._chain
        outside = q - np.clip(q, chain.limits.lower, chain.limits.upper)
        turned = q - math.tau * np.sign(outside)
        is_unsure = chain.is_angular & (np.abs(outside) > _FAR_OUTSIDE)
        is_unsure &= (chain.limits.lower <= turned) & (turned <= chain.limits.upper)
        if not is_unsure.any():
            return None
        joint = int(is_unsure.argmax())
        return Reason(Cause.TURN_UNKNOWN, chain.names[joint], f"{q[joint]:.2f}")
