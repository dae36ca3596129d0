"""The command that each kind of arm controller takes, and what a pause of ours means to it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.motion.generator import TrajectoryGenerator
from pbvs_ros.motion.rate import LONG_STALL


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Knots of a quintic spline: `times` in nanoseconds on the generator's clock, `states` k×3×n.

    After the `deadline`, in seconds, it must not be sent: the arm may by then be on another path.
    """

    times: list[int]
    states: list[Array]
    deadline: float


Command = Array | Trajectory


@dataclass(frozen=True)
class Timing:
    """What is known of the controller's time as a stream begins, in seconds."""

    now: float
    period: float = 0.01  # of its cycle; by default the slowest that is supported
    clock_offset: float = 0.0  # its clock less ours


class Output(ABC):
    """Steps a generator, and makes its state the command of each tick.

    `time` is when the generator's present state takes effect, which is `lead` after its tick.
    """

    is_velocity: ClassVar[bool] = False  # whether the receiver integrates what it is sent
    # After a pause of this many seconds the arm stands, and the old speed would jerk it on.
    stands_after: ClassVar[float] = 0.1

    def __init__(
        self,
        chain: Chain,
        cell: Cell,
        start: Array,
        timing: Timing,
        surroundings: Surroundings | None,
    ) -> None:
        self.generator = TrajectoryGenerator(
            chain, cell, start, 1 / cell.arm.rate, None, surroundings
        )
        self.time, self.lead = timing.now, 0.0

    def command(self, now: float) -> Command:
        if now - self.time > self.stands_after:
            self.generator.limiter.stand()
        self.time = now
        return self._encode(self.generator.step())

    def withdraw(self) -> None:  # noqa: B027
        """Learn that the last command missed its deadline, and was not sent."""

    def parting_command(self) -> Command | None:
        """What to send when the stream is cut short, if the last command must not stand."""
        if not self.is_velocity:
            return None
        self.generator.limiter.stand()
        return self._encode(self.generator.limiter.state)

    @abstractmethod
    def _encode(self, state: Array) -> Command:
        """The command for these joint positions, velocities and accelerations."""


class JointPosition(Output):
    def _encode(self, state: Array) -> Array:
        return state[0]


class JointVelocity(Output):
    is_velocity = True
    stands_after = LONG_STALL  # the last velocity stands, until the velocity watchdog ends it

    def _encode(self, state: Array) -> Array:
        return state[1]


class Twist(Output):
    """The tip's twist in the base frame's axes, which is how MoveIt Servo reads that frame."""

    is_velocity = True

    def _encode(self, state: Array) -> Array:
        chain, (q, velocities) = self.generator.chain, state[:2]
        twist = se3.rotate_twice(chain.pose(q)[:3, :3]) @ chain.jacobian(q) @ velocities
        return np.asarray(twist)


class Pose(Output):
    """`base_M_tip`."""

    def _encode(self, state: Array) -> Array:
        return self.generator.chain.pose(state[0])
