"""What a constraint gives the quadratic program, and what the limiter asks of it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.motion.feedback import ActiveLimit

LOOK = 0.005  # seconds for which a row that changes slowly may be used again


@dataclass(frozen=True, eq=False)
class Setting:
    """One motion, which starts at rest at `start` and goes in steps of `dt` seconds."""

    chain: Chain
    cell: Cell
    start: Array
    dt: float
    surroundings: Surroundings

    @property
    def picks_joints(self) -> bool:
        """False if the receiver does, from the tip's twist or pose."""
        return self.cell.arm.output not in ("twist", "pose")


class Posture(NamedTuple):
    q: Array
    jacobian: Array  # of the tip, in its own frame
    twist: Array  # that is asked of the tip


class Stop(NamedTuple):
    """The quickest stop from a state, at even intervals. The last positions are at rest."""

    positions: Array  # one row for each moment
    speeds: Array  # of each joint: the most during the stop, times the interval
    accelerations: Array  # the same, times the interval squared


class Constraint(ABC):
    """Distances `h(q)` that must not fall below zero, as `rows.py` lays them out."""

    guards_stops = False  # whether it has an `admits` of its own
    failure = ""  # why it can no longer guard the arm, which must then stop

    def __init__(self, setting: Setting) -> None:
        self._setting = setting

    @classmethod
    def applies(cls, setting: Setting) -> bool:
        return True

    @abstractmethod
    def rows(self, posture: Posture) -> Array:
        """The table for this step."""

    @abstractmethod
    def active_limit(self, row: int) -> tuple[ActiveLimit, str]:
        """What to report when a row of the last table holds the arm back, and of which part."""

    def admits(self, stop: Stop) -> bool:
        """Whether the limiter may take a step that has this stop."""
        return True

    def allow(self, q: Array) -> None:  # noqa: B027
        """Learn that the arm is really at `q`, so that its command must be able to go there."""
