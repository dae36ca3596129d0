"""Leading a trailing arm no faster than it follows."""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.geometry.se3 import Array

_EASING = 0.7  # share of its own speed at which a trailing joint is led
_SLOWED = 0.85  # share of its peak speed below which a joint is surely not at a speed limit
_SETTLING, _LONGEST_PROBE = 0.1, 2.0  # seconds
_GROWTH = 1.0  # 1/s; rate at which the speeds are raised again


@dataclass
class _Probe:
    joint: int
    age: float = 0.0
    peak: float = 0.0


class SpeedScaling:
    """`speeds` is the most that each joint is to be sent, or None while the arm keeps up.

    A joint may trail because the arm has a long lag, or because a speed slider limits it. The two
    look alike until the command slows down. A lagging joint then slows after its lag. A limited one
    runs on at its limit until it has caught up. So only the delay that is left when the joint does
    slow is the arm's own, and only that may lengthen the lead that the command is allowed.
    """

    def __init__(self, limits: Array, creep: Array) -> None:
        self.speeds: Array | None = None
        self._limits, self._creep = limits, creep
        self._probe: _Probe | None = None

    @property
    def is_active(self) -> bool:
        return self.speeds is not None or self._probe is not None

    @property
    def is_probing(self) -> bool:
        return self._probe is not None

    def update(self, trail: Array, measured_speeds: Array, elapsed: float) -> int | None:
        """Take how far each joint trails, where 1 is allowed, and how fast it moves.

        Returns a joint whose present delay is the arm's own, if there is one.
        """
        if trail.max() > 1:
            eased = _EASING * measured_speeds * np.clip(2 - trail, 0.0, 1.0)
            self.speeds = np.where(trail > 1, eased, np.inf if self.speeds is None else self.speeds)
            self._probe = self._probe or _Probe(int(trail.argmax()))
        elif self.speeds is not None and self._probe is None:
            speeds = self.speeds + elapsed * (_GROWTH * self.speeds + self._creep)
            self.speeds = None if (speeds > self._limits).all() else speeds
        if (probe := self._probe) is None:
            return None
        probe.age += elapsed
        speed = float(measured_speeds[probe.joint])
        probe.peak = max(probe.peak, speed) if probe.age > _SETTLING else 0.0
        has_slowed = speed < _SLOWED * probe.peak and probe.peak > self._creep[probe.joint] / 8
        if has_slowed or probe.age > _LONGEST_PROBE:
            self._probe = None
        return probe.joint if has_slowed and speed > probe.peak / 2 else None

    def release(self) -> None:
        """The trailing has been explained by the arm's lag."""
        self.speeds = None
