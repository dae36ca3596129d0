"""The variable-cycle profile of Nammoto, Hashimoto, Kagami and Kosuge, (15) and (16)."""

import math

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


class VariableCycleProfile:
    """Bridges commands that come about every `T` seconds to ticks of `dt`.

    The velocity moves smoothly from `v₀` to `v₁` in the first half of a cycle and then holds, so
    that a cycle up to 50 % shorter or any amount longer finds it steady. `v₁` is chosen to cover
    the commanded displacement in `T + dt`.
    """

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self.reset()

    def reset(self) -> None:
        self._v0 = self._v1 = self._change = np.zeros(6)
        self._cycle, self._time = 1.0, 0.0

    def command(
        self,
        displacement: Array,
        cycle: float,
        max_speeds: tuple[float, float] = (math.inf, math.inf),
    ) -> None:
        """Start a new cycle of expected length `cycle` from the present velocity: (15)."""
        self._v0 = self._velocity(self._time)
        v1 = (4 * displacement - self._v0 * cycle) / (3 * cycle + 4 * self._dt)
        self._v1 = se3.saturate(v1, *max_speeds)
        self._change, self._cycle, self._time = self._v1 - self._v0, cycle, 0.0

    def step(self) -> Array:
        """The mean twist over the next tick."""
        start, self._time = self._time, self._time + self._dt
        if start >= self._cycle / 2:
            return self._v1
        blend = (self._progress(self._time) - self._progress(start)) / self._dt
        return self._v0 + blend * self._change

    def _progress(self, t: float) -> float:
        """The factor of `v₁ − v₀` in the displacement at `t`: (16)."""
        cycle = self._cycle
        if t > cycle / 2:
            return t - cycle / 4
        return t * t / cycle - cycle / (8 * math.pi**2) * (1 - math.cos(4 * math.pi * t / cycle))

    def _velocity(self, t: float) -> Array:
        phase = min(2 * t / self._cycle, 1.0)
        return self._v0 + (phase - math.sin(math.tau * phase) / math.tau) * self._change
