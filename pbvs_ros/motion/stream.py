"""One stream of commands: from the arm at rest, until the arm is at rest at its last command."""

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.motion import outputs
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.motion.following.lag import LagMeter
from pbvs_ros.motion.following.monitor import FollowingMonitor
from pbvs_ros.motion.following.position import PositionMonitor
from pbvs_ros.motion.following.velocity import VelocityMonitor
from pbvs_ros.motion.trajectory_output import JointTrajectory

_OUTPUTS: dict[str, type[outputs.Output]] = {
    "joint_position": outputs.JointPosition,
    "joint_velocity": outputs.JointVelocity,
    "joint_trajectory": JointTrajectory,
    "twist": outputs.Twist,
    "pose": outputs.Pose,
}
_LINGER, _LONGEST_LINGER = 0.15, 1.0  # seconds that a stream goes on at rest, for the arm to settle


class Stream:
    """A generator, the output that sends its states, and the monitor that watches the arm."""

    def __init__(
        self,
        chain: Chain,
        cell: Cell,
        start: Array,
        timing: outputs.Timing,
        meter: LagMeter,
        surroundings: Surroundings | None = None,
    ) -> None:
        self.output = output = _OUTPUTS[cell.arm.output](chain, cell, start, timing, surroundings)
        self.generator, self._meter = output.generator, meter
        is_cartesian = cell.arm.output in ("twist", "pose")
        self.monitor: FollowingMonitor = (
            VelocityMonitor(output, start, timing.now, is_cartesian)
            if output.is_velocity
            else PositionMonitor(output, start, timing.now, meter, is_cartesian)
        )
        self._moving_until = self._ticked = timing.now
        self._retreat: Array | None = None  # where the command is being taken back to
        self._has_checked = False

    @property
    def is_back(self) -> bool:
        """Whether the command that the arm is now given has stopped moving."""
        return self.generator.has_stopped and self._moving_until <= self._ticked

    def command(self, now: float) -> outputs.Command:
        command, self._ticked = self.output.command(now), now
        if not self.generator.has_stopped:
            self._moving_until = self.output.time
        return command

    def take_back(self, measured: Array) -> None:
        """Return the command to a held arm, which then has nowhere to go when it is let go."""
        self._retreat = self.monitor.retreat(measured)
        if self._retreat is None:
            self.generator.halt()
        else:
            self.generator.return_to(self._retreat)

    def meet(self, measured: Array) -> None:
        """While taking it back, go to meet an arm that comes towards the command.

        Never go after one that moves away: an arm that sags would sink for ever.
        """
        if self._retreat is not None and not self.generator.has_stopped:
            ends = np.sort([self._retreat, self.generator.limiter.position], axis=0)
            self._retreat = np.clip(measured, *ends)
            self.generator.return_to(self._retreat)

    def wind_down(self, now: float, measured: Array | None) -> bool:
        """Whether a stream that has been halted may end. It leaves no command that is not met."""
        rested = now - self._moving_until
        if not self.generator.has_stopped or rested < max(_LINGER, 1.5 * self._meter.lag):
            return False
        if measured is None:
            return True
        if self.monitor.still_for < _LINGER and rested < _LONGEST_LINGER:
            return False
        if self._retreat is None and not self._has_checked:
            self._has_checked = True
            if (positions := self.monitor.unfollowed(measured)) is not None:
                self.generator.return_to(positions)
                return False
        return True

    def resume(self) -> None:
        """Go on with a stream that was winding down."""
        self._has_checked = False
        self.generator.halt()
