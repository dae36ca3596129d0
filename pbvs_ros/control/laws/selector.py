"""Which law steers now: the cell's own, or a fallback for an arm that cannot follow it."""

from enum import Enum, auto

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.law import servo_twist
from pbvs_ros.control.laws.plugin import PluginLaw
from pbvs_ros.control.laws.registry import InitialFrame, TargetCentred, create_law
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.feedback import ActiveLimit


class _Path(Enum):
    USUAL = auto()
    DETOUR = auto()  # straight through space, past a singularity
    POSITION_FIRST = auto()  # for an arm that cannot make the turn


class LawSelector:
    """A fallback lasts until the next move.

    Keeping the target centred swings the camera round it, which can stretch the arm to its end. A
    straight line between two poses within reach seldom does, so `auto` takes that as a detour.
    """

    def __init__(self, cell: Cell, target: Target) -> None:
        self._law, self._detour = create_law(cell, target), InitialFrame(target, {})
        self._target, self._may_detour = target, cell.control.law == "auto"
        self._path = _Path.USUAL

    @property
    def is_position_first(self) -> bool:
        return self._path is _Path.POSITION_FIRST

    @property
    def plugin(self) -> str:
        """The name of the law, for a message, if it is another package's."""
        return self._law.name if isinstance(self._law, PluginLaw) else ""

    def begin_move(self) -> None:
        self._path = _Path.USUAL

    def put_position_first(self) -> bool:
        """Steer the target's origin to its place, whatever turn is left. Returns if that is new."""
        if not self._target.has_scale:
            return False
        is_centred = self._path is _Path.USUAL and isinstance(self._law, TargetCentred)
        is_same = self.is_position_first or (is_centred and not self._target.centre.any())
        self._path = _Path.POSITION_FIRST
        return not is_same

    def twist(
        self, seen: Array, goal: Array, limit: ActiveLimit, max_speeds: tuple[float, float]
    ) -> Array:
        """At a gain of one. `limit` holds the arm back, and `max_speeds` are at that gain too."""
        if limit is ActiveLimit.TURNING:
            self.put_position_first()
        if self.is_position_first:
            # A turn that cannot be made must not use up the speed limits.
            shift = np.append(seen[:3, 3] - goal[:3, 3], np.zeros(3))
            turn = servo_twist(seen, goal, np.zeros(3), 1.0) - shift
            return shift + se3.saturate(turn, max_speeds[0] / 2, max_speeds[1] / 2)
        if self._may_detour and limit is ActiveLimit.SINGULARITY:
            self._path = _Path.DETOUR
        return (self._detour if self._path is _Path.DETOUR else self._law).twist(seen, goal)
