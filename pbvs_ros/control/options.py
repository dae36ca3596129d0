"""How one goal is to be reached."""

import math
from dataclasses import dataclass, field

import numpy as np

from pbvs_ros.control.freedom import Freedom
from pbvs_ros.geometry.se3 import Array

_STEEPNESS = 2.5  # metres along the axis that are kept for each metre off it


@dataclass(frozen=True, eq=False)
class Funnel:
    """Lining up with `axis`, a unit vector in the camera, before closing in along it.

    The view narrows as the camera closes in, so a target that is still off the axis would leave it.
    """

    axis: Array

    def waypoint(self, camera_M_goal: Array, camera_M_target: Array, gain: float) -> Array:
        """The goal, moved back along the axis for now. A law of this `gain` will steer to it."""
        along, across = self.split(camera_M_target[:3, 3] - camera_M_goal[:3, 3])
        return self.back(camera_M_goal, max(self._kept(along, across, gain), 0.0))

    def split(self, offset: Array) -> tuple[float, float]:
        """An offset's length along the axis, and across it."""
        along = float(offset @ self.axis)
        return along, float(np.linalg.norm(offset - along * self.axis))

    def back(self, camera_M_goal: Array, distance: float) -> Array:
        """The goal of a camera that stays this far short."""
        moved = camera_M_goal.copy()
        moved[:3, 3] += distance * self.axis
        return moved

    def _kept(self, along: float, across: float, gain: float) -> float:
        return min(along, _STEEPNESS * across)


@dataclass(frozen=True, eq=False)
class Descent(Funnel):
    """Straight in, at up to `speed`. It slows at `width` off the axis, and waits at twice that."""

    speed: float
    width: float

    def _kept(self, along: float, across: float, gain: float) -> float:
        return along - self.speed / gain * min(max(2 - across / self.width, 0.0), 1.0)


@dataclass(frozen=True, eq=False)
class GoalOptions:
    """The pairs are linear and angular. A tolerance of 0 is the cell's."""

    freedom: Freedom = field(default_factory=Freedom)
    tolerances: tuple[float, float] = (0.0, 0.0)
    max_speeds: tuple[float, float] = (math.inf, math.inf)
    funnel: Funnel | None = None
