"""Noise levels, measured over a window of recent frames.

Each keeps its state in one array, so that the compiled step of the filter shares it.
"""

import math

import numpy as np

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.pnp import Fit
from pbvs_ros.geometry.se3 import Array

VARIANCE, SAMPLES, START, GATE = range(4)  # in the first row of `PixelNoise.state`
_MIN_PIXEL_NOISE = 0.02
_MIN_TOLERANCE = 0.4  # pixels; a feature this close to its projection is never an outlier
_SHORTEST_STEP = 0.024  # seconds; quicker steps, as from several cameras, are added together
_BLOCK = 6  # steps whose corrections make one sample of the process noise
_MIN_DENSITIES = (1e-3**2, 5e-3**2)
_MAX_FALL = 0.7  # share of a density that is left, at the least, after a step


class PixelNoise:
    """One camera's feature variance, from the residuals of single-frame fits.

    Those residuals do not depend on the motion model, so a manoeuvre is not taken for noise. The
    first row of `state` is the variance, the count of samples, the starting variance and the gate;
    the others are a ring of costs and their degrees of freedom.
    """

    def __init__(self, settings: FilterSettings) -> None:
        self.state = np.zeros((1 + settings.window, 4))
        self.state[0] = settings.pixel_noise**2, 0, settings.pixel_noise**2, settings.gate

    @property
    def variance(self) -> float:
        return float(self.state[0, VARIANCE])

    @property
    def tolerance(self) -> float:
        return float(outlier_tolerance(self.state))

    def observe(self, fit: Fit) -> None:
        if fit.freedom > 0:
            add_residuals(self.state, fit.cost, fit.freedom)

    def doubt(self) -> None:
        """Note a frame in which no four features agreed: if that lasts, the noise has grown."""
        add_residuals(self.state, 2 * 3 * self.variance, 2)


@kernel
def outlier_tolerance(state: Array) -> float:
    """The residual, in pixels, beyond which a feature is an outlier."""
    return max(state[0, GATE] * math.sqrt(state[0, VARIANCE]), _MIN_TOLERANCE)


@kernel
def add_residuals(state: Array, cost: float, freedom: int) -> None:
    """Learn the variance from one more fit."""
    window = len(state) - 1
    slot = 1 + int(state[0, SAMPLES]) % window
    state[slot, 0], state[slot, 1] = cost, freedom
    state[0, SAMPLES] += 1
    count = 4 * max(1 - state[0, SAMPLES] / window, 0.0)  # the start fades as the window fills
    total = count * state[0, START]
    for row in range(1, window + 1):
        total, count = total + state[row, 0], count + state[row, 1]
    state[0, VARIANCE] = max(total / count, _MIN_PIXEL_NOISE**2)


class ProcessNoise:
    """Spectral densities of the target's linear and angular acceleration, by covariance matching.

    As in (24)-(27) of Janabi-Sharifi and Marey, a sample is the square of a correction, less the
    covariance that it removed. Ours sums the corrections of several steps first: those of a filter
    that chases noise cancel, so a Q that is too large shows within a window and not after many.
    One positive density for each half of the velocity keeps Q positive definite, and independent
    of the frame interval.

    The rows of `state` are the densities and the count of steps; the step being gathered; a ring
    of steps; and a ring of samples. A step is six corrections of the velocity, the six variances
    that they removed, and its duration. A sample is a linear part, an angular one, and a duration.
    """

    def __init__(self, settings: FilterSettings) -> None:
        self.state = np.zeros((2 + _BLOCK + settings.window, 13))
        self.density = self.state[0, :2]
        self.density[:] = settings.linear_noise**2, settings.angular_noise**2


@kernel
def add_step(
    state: Array, before: Array, after: Array, old: Array, new: Array, interval: float
) -> None:
    """Learn from the velocities and the 12×12 covariances before and after a step."""
    for i in range(6):
        state[1, i] += after[i] - before[i]
        state[1, 6 + i] += old[6 + i, 6 + i] - new[6 + i, 6 + i]
    state[1, 12] += interval
    if state[1, 12] < _SHORTEST_STEP:
        return
    state[0, 2] += 1
    count, first = int(state[0, 2]) - 2, 2 + _BLOCK  # two steps only find the starting velocity
    for i in range(13):
        state[2 + count % _BLOCK, i] = state[1, i] if count > 0 else 0.0
        state[1, i] = 0.0
    if count <= 0:
        return
    window = len(state) - first
    sample = state[first + count % window]
    sample[0] = sample[1] = sample[2] = 0.0
    for i in range(13):
        total = 0.0
        for row in range(2, first):
            total += state[row, i]
        if i < 12:
            sample[i % 6 // 3] += (total * total if i < 6 else -total) / 3
        else:
            sample[2] = total
    linear = angular = duration = 0.0
    filled = min(count, window)
    for age in range(filled):  # old ones fade
        sample, weight = state[first + (count - age) % window], filled - age
        linear += weight * sample[0]
        angular += weight * sample[1]
        duration += weight * sample[2]
    state[0, 0] = max(linear / duration, _MAX_FALL * state[0, 0], _MIN_DENSITIES[0])
    state[0, 1] = max(angular / duration, _MAX_FALL * state[0, 1], _MIN_DENSITIES[1])
