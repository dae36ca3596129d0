"""Whether the pose that a frame shows agrees with the prior, or what motion explains the gap."""

import math

import numpy as np

from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.jit import short_kernel
from pbvs_ros.geometry.pnp import Fit
from pbvs_ros.geometry.se3 import Array

Manoeuvre = tuple[float, float]  # extra densities of linear and angular acceleration

STEADY: Manoeuvre = (0.0, 0.0)
_SURPRISING = 22.5  # χ² that an innovation exceeds once in a thousand frames
# Densities from a tremor to a jerk of the hand, in m²/s³ and rad²/s³.
_LINEAR = np.append(0.0, np.geomspace(3e-3, 3.0, 7) ** 2)
_ANGULAR = np.append(0.0, np.geomspace(1.5e-2, 15.0, 7) ** 2)


class Innovation:
    """The `step` from the prior pose to a fitted one, with its 6×6 `covariance` and its `chi2`.

    The fit is in the base frame, and `variance` is that of a pixel coordinate.
    """

    __slots__ = ("chi2", "covariance", "step")

    def __init__(self, fit: Fit, variance: float, prior: Estimate) -> None:
        self.step, self.covariance = np.empty(6), np.empty((6, 6))
        seen, expected = (fit.base_M_target, fit.system), (prior.base_M_target, prior.covariance)
        self.chi2: float = _compare(seen, variance, expected, self.step, self.covariance)

    def explain(self, interval: float, gate: float, is_determined: bool) -> Manoeuvre | None:
        """The manoeuvre during `interval` that explains the step; None if no motion does.

        One or two features cannot vouch for each other. Unless the fit `is_determined` by three or
        more, it is believed less.
        """
        if self.chi2 < _SURPRISING:
            return STEADY
        share = 1.0 if is_determined else 0.01
        most_linear, most_angular = share * _LINEAR[-1], share * _ANGULAR[-1]
        wildest, _ = _misfit(self.step, self.covariance, most_linear, most_angular, interval)
        if not wildest <= _SURPRISING + gate**2:
            return None
        linear, angular = likeliest_manoeuvre(self.step, self.covariance, interval)
        return min(linear, most_linear), min(angular, most_angular)


@short_kernel
def pose_covariance(system: Array, variance: float) -> Array:
    """`(JᵀJ / variance + I)⁻¹`: the covariance of a fitted pose, bounded where the fit is blind."""
    work, covariance = np.zeros((6, 12)), np.empty((6, 6))
    for i in range(6):
        for j in range(6):
            work[i, j] = system[i, j] / variance
        work[i, i] += 1.0
        work[i, 6 + i] = 1.0
    kernels.eliminate(work)
    for i in range(6):
        for j in range(6):
            covariance[i, j] = work[i, 6 + j]
    return covariance


@short_kernel
def likeliest_manoeuvre(step: Array, covariance: Array, interval: float) -> Manoeuvre:
    """The extra densities, of those on a grid, that give a step the greatest likelihood."""
    least, best = math.inf, STEADY
    for linear in _LINEAR:
        for angular in _ANGULAR:
            chi2, determinant = _misfit(step, covariance, linear, angular, interval)
            cost = chi2 + math.log(determinant)
            if cost < least:
                least, best = cost, (linear, angular)
    return best


@short_kernel
def _compare(
    seen: tuple[Array, Array],
    variance: float,
    prior: tuple[Array, Array],
    step: Array,
    spread: Array,
) -> float:
    """Fill in the step from a prior pose to a fitted one and its covariance, and return its χ²."""
    (pose, system), (expected, covariance) = seen, prior
    difference, noise = kernels.minus(pose, expected), pose_covariance(system, variance)
    for i in range(6):
        step[i] = difference[i]
        for j in range(6):
            spread[i, j] = covariance[i, j] + noise[i, j]
    return float(_misfit(step, spread, 0.0, 0.0, 0.0)[0])


@short_kernel
def _misfit(
    step: Array, covariance: Array, linear: float, angular: float, interval: float
) -> tuple[float, float]:
    """A step's χ², and the determinant of its covariance, after a manoeuvre of these densities."""
    work = np.empty((6, 7))
    for i in range(6):
        for j in range(6):
            work[i, j] = covariance[i, j]
        work[i, i] += (linear if i < 3 else angular) * interval * interval * interval / 3
        work[i, 6] = step[i]
    determinant, chi2 = kernels.eliminate(work), 0.0
    for i in range(6):
        chi2 += step[i] * work[i, 6]
    return chi2, determinant


def compile_kernels() -> None:
    """Compile, or load from the cache, what only a manoeuvre or a fresh start calls."""
    step, covariance = np.zeros(6), pose_covariance(np.zeros((6, 7)), 1.0)
    _misfit(step, covariance, *likeliest_manoeuvre(step, covariance, 1.0), 1.0)
