"""The commanded motion, which is all that gives the scale of translation."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pbvs_ros.geometry.se3 import Array

_INERTIA = 0.005  # commanded travel in metres that weighs as much as the scale so far
_SCALES = (0.1, 10.0)


class Reading(NamedTuple):
    """Commanded travel in the reference view's axes. Only readings of one `run` compare."""

    run: int
    travel: Array


class Odometer:
    """`scale` is the metres in one unit of the scene. `lag` is the arm's time constant."""

    def __init__(self, lag: float) -> None:
        self._lag = lag
        self._twist = np.zeros(6)
        self.reading = Reading(0, np.zeros(3))
        self.scale = 1.0

    def step(self, twist: Array | None, interval: float, rotation: Array) -> Array:
        """The motion, in the scene's units, that a lagging arm makes of the commanded twist."""
        command = np.zeros(6) if twist is None or not math.isfinite(sum(twist.tolist())) else twist
        settled = 1 - math.exp(-interval / self._lag) if self._lag else 1.0
        change = (command - self._twist) * settled
        self._twist = self._twist + change
        motion = command * interval - change * self._lag
        shift = chord(motion)
        self.reading = Reading(self.reading.run, self.reading.travel + rotation.dot(shift))
        if not any(command.tolist()):  # a user may be moving the arm
            self.interrupt()
        motion[:3] = shift / self.scale
        return motion

    def interrupt(self) -> None:
        """Note that the camera may have moved without a command."""
        self.reading = Reading(self.reading.run + 1, self.reading.travel)

    def calibrate(self, stops: Sequence[tuple[Reading, Array]]) -> None:
        """Fit the scale to the places seen at these readings, where the arm went as commanded."""
        # scale = Σ |asked|² / Σ asked · made, with the old scale as one more pair.
        commanded, seen = _INERTIA**2, _INERTIA**2 / self.scale
        for (first, start), (second, end) in combinations(stops, 2):
            asked, made = second.travel - first.travel, end - start
            is_along = asked @ made > 0.9 * np.linalg.norm(asked) * np.linalg.norm(made)
            if first.run == second.run and is_along:
                commanded, seen = commanded + asked @ asked, seen + asked @ made
        self.scale = float(np.clip(commanded / seen, *_SCALES))


def chord(motion: Array) -> Array:
    """The translation that a screw motion makes: `se3.left_jacobian(ω) @ v`, without matrices."""
    a, b, c, x, y, z = motion.tolist()
    angle = math.hypot(x, y, z)
    first, second = 1 / 2, 1 / 6
    if angle >= 1e-4:
        first, second = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    d, e, f = y * c - z * b, z * a - x * c, x * b - y * a
    g, h, i = y * f - z * e, z * d - x * f, x * e - y * d
    return np.array(
        [a + first * d + second * g, b + first * e + second * h, c + first * f + second * i]
    )
