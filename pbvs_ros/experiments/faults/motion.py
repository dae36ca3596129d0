"""What a series of position commands shows, with no help from the code that made them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Limits

_STILL = 1e-7  # change of a joint in one cycle that counts as none


@dataclass(frozen=True, eq=False)
class Motion:
    """The `positions` that the hardware was given at these `times`, which need not be even."""

    times: Array
    positions: Array

    @staticmethod
    def of(cycles: Sequence[tuple[float, Array]]) -> "Motion":
        return Motion(np.array([time for time, _ in cycles]), np.array([q for _, q in cycles]))

    def during(self, start: float, end: float = np.inf) -> "Motion":
        chosen = (self.times >= start) & (self.times <= end)
        return Motion(self.times[chosen], self.positions[chosen])

    def derivative(self, order: int) -> Array:
        """By divided differences, so one shorter for each order."""
        values = self.positions
        for k in range(1, order + 1):
            values = k * np.diff(values, axis=0) / (self.times[k:] - self.times[:-k])[:, None]
        return values

    def usage(self, limits: Limits) -> float:
        """The greatest share of a position, velocity or acceleration limit that is used."""
        is_bounded = np.isfinite(limits.upper)
        low, high = limits.lower[is_bounded], limits.upper[is_bounded]
        shares = [
            np.abs(2 * self.positions[:, is_bounded] - low - high) / (high - low),
            np.abs(self.derivative(1)) / limits.velocity,
            np.abs(self.derivative(2)) / limits.acceleration,
        ]
        return float(np.max([share.max(initial=0.0) for share in shares]))

    @property
    def is_still(self) -> bool:
        return bool((np.abs(self.positions - self.positions[:1]) < _STILL).all())

    def rests_from(self) -> float:
        """The time after which nothing moves; infinite if it moves to the end."""
        moving = np.flatnonzero((np.abs(np.diff(self.positions, axis=0)) > _STILL).any(axis=1))
        if len(moving) and moving[-1] == len(self.times) - 2:
            return np.inf
        return float(self.times[moving[-1] + 1 if len(moving) else 0])

    def brakes_from(self, limits: Limits) -> float:
        """The time from which the motion is the quickest stop that the limits allow.

        A moment's time plus the length of its quickest stop never falls, and reaches the time of
        rest when that stop begins.
        """
        if not np.isfinite(rest := self.rests_from()):
            return np.inf
        steps, a = self.derivative(1), self.derivative(2)
        v, jerk = (steps[1:] + steps[:-1]) / 2, limits.jerk
        sign = np.where(v + a * np.abs(a) / (2 * jerk) > 0, 1.0, -1.0)
        area = np.maximum(sign * v + a * a / (2 * jerk), 0.0)
        peak = np.minimum(np.sqrt(jerk * area), limits.acceleration)
        durations = (sign * a + peak) / jerk + area / np.maximum(peak, 1e-12)
        times, period = self.times[1:-1], float(np.median(np.diff(self.times)))
        return float(times[np.argmax(times + durations.max(axis=1) > rest - 0.003 - period)])
