"""The noise of the features and of the target's motion, measured over a window of recent frames."""

import math
from collections import deque

import numpy as np

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.geometry.jit import short_kernel
from pbvs_ros.geometry.pnp import Fit
from pbvs_ros.geometry.se3 import Array

_MIN_VARIANCE = 0.02**2  # px²
_MIN_TOLERANCE = 0.4  # pixels; a feature this close to its projection is never an outlier
_START_WEIGHT = 4  # degrees of freedom that the configured variance is worth at first

_SHORTEST_STEP = 0.024  # seconds; quicker steps, as from several cameras, count as one
_SETTLING = 2  # steps that only find the starting velocity
_BLOCK = 6  # steps that make one sample of the process noise
_MIN_LINEAR, _MIN_ANGULAR = 1e-3**2, 5e-3**2  # m²/s³ and rad²/s³
_MAX_FALL = 0.7  # share of a density that is left, at the least, after a step


class PixelNoise:
    """One camera's feature `variance` in px², from the residuals of single-frame fits.

    Those residuals do not depend on the motion model, so a manoeuvre is not taken for noise. A
    feature that is more than `tolerance` pixels from its projection is an outlier.
    """

    def __init__(self, settings: FilterSettings) -> None:
        self._start, self._gate, self._window = (
            settings.pixel_noise**2,
            settings.gate,
            settings.window,
        )
        self._costs: deque[float] = deque(maxlen=settings.window)
        self._freedoms: deque[int] = deque(maxlen=settings.window)
        self._set(float(self._start))

    def observe(self, fit: Fit) -> None:
        if (freedom := fit.freedom) > 0:
            self._add(fit.cost, freedom)

    def doubt(self) -> None:
        """Note a frame in which no four features agreed: if that lasts, the noise has grown."""
        self._add(2 * 3 * self.variance, 2)

    def _add(self, cost: float, freedom: int) -> None:
        self._costs.append(cost)
        self._freedoms.append(freedom)
        weight = _START_WEIGHT * (1 - len(self._costs) / self._window)  # fades as the window fills
        variance = (weight * self._start + sum(self._costs)) / (weight + sum(self._freedoms))
        self._set(variance if variance > _MIN_VARIANCE else _MIN_VARIANCE)

    def _set(self, variance: float) -> None:
        self.variance = variance
        self.tolerance = max(self._gate * math.sqrt(variance), _MIN_TOLERANCE)


class ProcessNoise:
    """The spectral densities of the target's `linear` and `angular` acceleration.

    They are found by covariance matching. As in (24)-(27) of Janabi-Sharifi and Marey, a sample is
    the square of a correction, less the covariance that it removed. Ours spans several steps: the
    corrections of a filter that chases noise cancel, so a Q that is too large shows within a window
    and not after many. One positive density for each half of the velocity keeps Q positive
    definite, and independent of the frame interval.
    """

    def __init__(self, settings: FilterSettings) -> None:
        self.linear, self.angular = settings.linear_noise**2.0, settings.angular_noise**2.0
        self._states: deque[Estimate] = deque(maxlen=_BLOCK + 1)
        self._samples = np.zeros((settings.window, 3))  # a ring: linear, angular and duration
        self._count = -_SETTLING

    def observe(self, old: Estimate, new: Estimate) -> None:
        """Learn from one step of the filter."""
        states = self._states
        if not states:
            states.append(old)
        if new.stamp - states[-1].stamp < _SHORTEST_STEP:
            return
        self._count += 1
        if self._count <= 0:
            states.clear()
            return
        states.append(new)
        first = states[0]
        self.linear, self.angular = _match_covariance(
            (self._samples, self._count),
            (first.velocity, first.covariance),
            (new.velocity, new.covariance),
            float(new.stamp - first.stamp),
            (self.linear, self.angular),
        )


@short_kernel
def _match_covariance(
    ring: tuple[Array, int],
    old: tuple[Array, Array],
    new: tuple[Array, Array],
    duration: float,
    last: tuple[float, float],
) -> tuple[float, float]:
    """Put the next sample into the ring, and return the densities that follow on the `last`.

    `old` and `new` are the velocity and the 12×12 covariance, `duration` seconds apart.
    """
    (samples, count), (before, was), (after, now) = ring, old, new
    window = len(samples)
    slot = count % window
    samples[slot, 0], samples[slot, 1], samples[slot, 2] = 0.0, 0.0, duration
    for i in range(6):
        correction, removed = after[i] - before[i], was[6 + i, 6 + i] - now[6 + i, 6 + i]
        samples[slot, i // 3] += (correction * correction - removed) / 3
    linear = angular = time = 0.0
    for weight in range(min(count, window), 0, -1):  # from the newest back; old ones fade
        linear += weight * samples[slot, 0]
        angular += weight * samples[slot, 1]
        time += weight * samples[slot, 2]
        slot = slot - 1 if slot else window - 1
    linear, angular = max(linear / time, _MIN_LINEAR), max(angular / time, _MIN_ANGULAR)
    return max(linear, _MAX_FALL * last[0]), max(angular, _MAX_FALL * last[1])
