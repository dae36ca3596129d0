"""The commanded motion, which is all that gives the scale of translation."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_INERTIA = 0.005  # commanded travel in metres that weighs as much as the scale so far
_SCALES = (0.1, 10.0)


class Reading(NamedTuple):
    """Commanded travel in the reference view's axes. Only readings of one `run` compare."""

    run: int
    travel: Array


class Odometer:
    """`scale` is the metres in one unit of the scene."""

    def __init__(self, lag: float) -> None:
        self._lag, self._twist = lag, np.zeros(6)
        self.reading, self.scale = Reading(0, np.zeros(3)), 1.0

    def step(self, twist: Array | None, interval: float, rotation: Array) -> Array:
        """The motion, in the scene's units, that a lagging arm makes of the commanded twist."""
        command = np.zeros(6) if twist is None or not np.isfinite(twist).all() else twist
        settled = 1 - math.exp(-interval / self._lag) if self._lag else 1.0
        motion = command * interval + (self._twist - command) * self._lag * settled
        self._twist = self._twist + (command - self._twist) * settled
        motion[:3] = se3.left_jacobian(motion[3:]) @ motion[:3]
        self.reading = Reading(self.reading.run, self.reading.travel + rotation @ motion[:3])
        if not command.any():  # a user may be moving the arm
            self.interrupt()
        return np.concatenate([motion[:3] / self.scale, motion[3:]])

    def interrupt(self) -> None:
        """Note that the camera may have moved without a command."""
        self.reading = Reading(self.reading.run + 1, self.reading.travel)

    def calibrate(self, stops: Sequence[tuple[Reading, Array]]) -> None:
        """Fit the scale to the places seen at these readings, where the arm went as commanded."""
        commanded, seen = _INERTIA**2, _INERTIA**2 / self.scale
        for (first, start), (second, end) in combinations(stops, 2):
            asked, made = second.travel - first.travel, end - start
            is_along = asked @ made > 0.9 * np.linalg.norm(asked) * np.linalg.norm(made)
            if first.run == second.run and is_along:
                commanded, seen = commanded + asked @ asked, seen + asked @ made
        self.scale = float(np.clip(commanded / seen, *_SCALES))
