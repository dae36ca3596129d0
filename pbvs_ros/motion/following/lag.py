"""Measuring how long an arm takes to follow its position commands.

The controller measures the tip's response for its prediction, in `control/arm_response.py`. This
measurement is the generator's own, because it must notice a blocked arm with no controller running.
"""

import math

from pbvs_ros.geometry.se3 import Array

TYPICAL_LAG = 0.03  # seconds; what is assumed until the arm has moved
LONGEST_LAG = 0.3  # seconds by which a healthy arm may trail its commands
_SLOWEST = 0.05  # joint speed below which the gap says more of friction than of lag
_MEMORY = 0.15  # joint travel over which old measurements fade


class LagMeter:
    """A joint that moves at `q̇` trails its command by `lag · q̇`, on top of its sag at rest.

    The age of the joint states is part of `lag`, as it is for whoever acts on them. `allowance` is
    the longest that a joint may trail before it is led more slowly.
    """

    def __init__(self) -> None:
        self._mean, self._weight = TYPICAL_LAG, _MEMORY / 20  # and the travel that vouches for it
        self._sag: Array | float = 0.0
        self._measured: Array | None = None
        self._rested = 0.0
        self.prove(TYPICAL_LAG)

    @property
    def lag(self) -> float:
        return max(self._mean, 0.0)

    def prove(self, lag: float) -> None:
        """Take a lag that is surely the arm's own, and not the work of a speed limit."""
        self.allowance = min(1.5 * max(lag, TYPICAL_LAG) + 0.03, LONGEST_LAG)

    def add(self, command: Array, velocity: Array, measured: Array, interval: float) -> None:
        """Take the commanded and the measured joints, `interval` seconds after the last."""
        last, self._measured = self._measured, measured
        speed = math.sqrt(velocity @ velocity)
        self._rested = self._rested + interval if speed < _SLOWEST / 5 else 0.0
        if self._rested > LONGEST_LAG:
            self._sag = command - measured
        if speed < _SLOWEST or last is None or not interval:
            return
        if (measured - last) @ velocity < 0.1 * speed**2 * interval:  # blocked, or old news
            return
        lag = float((command - measured - self._sag) @ velocity) / speed**2
        if abs(lag) <= LONGEST_LAG:
            travel = speed * interval
            self._weight = self._weight * math.exp(-travel / _MEMORY) + travel
            self._mean += (lag - self._mean) * travel / self._weight
