"""Noise levels, measured over a window of recent frames."""

from collections import deque

import numpy as np

from pbvs_ros.config.settings import FilterSettings
from pbvs_ros.geometry.pnp import Fit
from pbvs_ros.geometry.se3 import Array

_MIN_PIXEL_NOISE = 0.02
_MIN_TOLERANCE = 0.4  # pixels; a feature this close to its projection is never an outlier
_SHORTEST_STEP = 0.024  # seconds; quicker steps, as from several cameras, are added together
_BLOCK = 6  # steps whose corrections make one sample of the process noise
_MIN_DENSITY = np.array([1e-3, 5e-3]) ** 2


class PixelNoise:
    """One camera's feature variance, from the residuals of single-frame fits.

    Those residuals do not depend on the motion model, so a manoeuvre is not taken for noise.
    """

    def __init__(self, settings: FilterSettings) -> None:
        self._settings = settings
        self._samples: deque[tuple[float, int]] = deque(maxlen=settings.window)
        self.variance = settings.pixel_noise**2

    @property
    def tolerance(self) -> float:
        """The residual, in pixels, beyond which a feature is an outlier."""
        return max(self._settings.gate * self.variance**0.5, _MIN_TOLERANCE)

    def observe(self, fit: Fit) -> None:
        if fit.freedom > 0:
            self._add(fit.cost, fit.freedom)

    def doubt(self) -> None:
        """Note a frame in which no four features agreed: if that lasts, the noise has grown."""
        self._add(2 * 3 * self.variance, 2)

    def _add(self, cost: float, freedom: int) -> None:
        self._samples.append((cost, freedom))
        start = 4 * (1 - len(self._samples) / self._settings.window)  # fades as the window fills
        total = sum(cost for cost, _ in self._samples) + start * self._settings.pixel_noise**2
        count = sum(freedom for _, freedom in self._samples) + start
        self.variance = max(total / count, _MIN_PIXEL_NOISE**2)


class ProcessNoise:
    """Spectral densities of the target's linear and angular acceleration, by covariance matching.

    As in (24)-(27) of Janabi-Sharifi and Marey, a sample is the square of a correction, less the
    covariance that it removed. Ours sums the corrections of several steps first: those of a filter
    that chases noise cancel, so a Q that is too large shows within a window and not after many.
    One positive density for each half of the velocity keeps Q positive definite, and independent
    of the frame interval.
    """

    def __init__(self, settings: FilterSettings) -> None:
        self.density = np.array([settings.linear_noise, settings.angular_noise]) ** 2
        self._steps: deque[Array] = deque(maxlen=_BLOCK)
        self._samples: deque[Array] = deque(maxlen=settings.window)
        self._pending, self._count = np.zeros(13), 0

    def observe(self, correction: Array, removed: Array, interval: float) -> None:
        """Add a step: the change of the velocity, and the fall of its variances since the last."""
        self._pending += np.concatenate([correction, removed, [interval]])
        if self._pending[12] < _SHORTEST_STEP:
            return
        step, self._pending = self._pending, np.zeros(13)
        self._count += 1
        if self._count <= 2:  # these only find the starting velocity
            return
        self._steps.append(step)
        block = np.sum(self._steps, axis=0)
        sample = (block[:6] ** 2 - block[6:12]).reshape(2, 3).mean(axis=1)
        self._samples.append(np.append(sample, block[12]))
        total = np.arange(1, len(self._samples) + 1) @ np.array(self._samples)  # old ones fade
        if total[2] > 0:
            floor = np.maximum(0.7 * self.density, _MIN_DENSITY)
            self.density = np.maximum(total[:2] / total[2], floor)
