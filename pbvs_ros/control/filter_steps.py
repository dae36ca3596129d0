"""One step of each of the target's two filters, along the principal axes of its uncertainty."""

import math

from pbvs_ros.control.uncertainty import add_along, part_along
from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array

_CLEAR = 0.003  # metres of the camera's uncertainty at which a direction's bandwidth is halved
_NEAR = 0.02  # metres from the goal at which the smoothing is twice as quick
_SLOW_POLE = 0.7  # of the tracker's acceleration, over its other two


@kernel
def smooth(
    stages: Array,
    path: Array,
    axes: Array,
    spreads: Array,
    weights: Array,
    rate: float,
    remaining: float,
    mean: float,
) -> None:
    """One step of two first-order `stages`, whose `rate` is by the step.

    `spreads` are the camera's standard deviations. The gains are at least `mean`, so that a new
    target is simply averaged.
    """
    first, second = stages[0], stages[1]
    for half in range(2):
        for axis in range(3):
            spread = spreads[half, axis]
            # From afar, what was seen before matters little, and no sway has time to grow.
            haste = max(math.sqrt(_clarity(spread)), 0.25) + remaining / (_NEAR + 3 * spread)
            gain = max(-math.expm1(-2 * rate * haste), 1.5 * mean)
            add_along(first, axes, half, axis, gain * _gap(path, first, axes, half, axis))
            gain = max(-math.expm1(-rate * haste) * weights[half, axis], mean)
            add_along(second, axes, half, axis, gain * _gap(first, second, axes, half, axis))


@kernel
def alpha_beta_gamma(
    motion: Array, measured: Array, axes: Array, spreads: Array, bandwidth: float, interval: float
) -> None:
    """Predict and correct position, velocity and acceleration, with the poles at the bandwidth."""
    position, velocity, acceleration = motion[0], motion[1], motion[2]
    for half in range(2):
        for i in range(3):
            gained = interval * acceleration[half, i]
            position[half, i] += interval * (velocity[half, i] + gained / 2)
            velocity[half, i] += gained
        for axis in range(3):
            fast = math.exp(-bandwidth * _clarity(spreads[half, axis]) * interval)
            slow = fast**_SLOW_POLE
            alpha, gamma = 1 - fast * fast * slow, (1 - fast) * (1 - fast) * (1 - slow)
            beta = 3 - alpha - gamma / 2 - 2 * fast - slow
            innovation = _gap(measured, position, axes, half, axis)
            add_along(position, axes, half, axis, alpha * innovation)
            add_along(velocity, axes, half, axis, beta / interval * innovation)
            add_along(acceleration, axes, half, axis, gamma / (interval * interval) * innovation)


@helper
def _clarity(spread: float) -> float:
    """The share of the bandwidth that a direction gets."""
    return 1 / (1 + spread / _CLEAR)


@helper
def _gap(to: Array, start: Array, axes: Array, half: int, axis: int) -> float:
    return part_along(to, axes, half, axis) - part_along(start, axes, half, axis)
