"""Measuring how long an arm takes to follow its position commands."""

import math

from pbvs_ros.geometry.se3 import Array

TYPICAL_LAG = 0.03  # seconds; what is assumed until the arm has moved
LONGEST_LAG = 0.3  # seconds by which a healthy arm may trail its commands
_SLOWEST = 0.05  # joint speed below which the gap says more of friction and sag than of lag
_MEMORY = 0.15  # joint travel over which old measurements fade


class LagMeter:
    """A joint that moves at `q̇` trails its command by `lag · q̇`.

    The age of the joint states is part of `lag`, as it is for whoever acts on them.
    """

    def __init__(self) -> None:
        self.lag = TYPICAL_LAG
        self._weight = _MEMORY / 20  # the travel that vouches for it

    def add(self, gap: Array, velocity: Array, interval: float) -> None:
        """Take the command less the measurement, and the commanded velocity over `interval`."""
        speed = math.sqrt(velocity @ velocity)
        if speed < _SLOWEST or not 0 <= (lag := gap @ velocity / speed**2) <= LONGEST_LAG:
            return
        travel = speed * interval
        self._weight = self._weight * math.exp(-travel / _MEMORY) + travel
        self.lag += (float(lag) - self.lag) * travel / self._weight
