"""Compiled forms of what `motion_model`, `gating` and `update` do, for `ordinary_step` to call."""

import math

import numpy as np

from pbvs_ros.estimation.kalman.gating import MANOEUVRE
from pbvs_ros.estimation.kalman.motion_model import ANGULAR_STEPS, LINEAR_STEPS
from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array


@kernel
def coast(covariance: Array, velocity: Array, interval: float) -> Array:
    """`A P Aᵀ`, as `motion_model.coast` gives it."""
    matrix, turn = kernels.identity(12), kernels.plus(kernels.identity(4), velocity, interval)
    square = interval**2 * (velocity[3] ** 2 + velocity[4] ** 2 + velocity[5] ** 2)
    angle = math.sqrt(square)
    first, second = 1 / 2, 1 / 6  # the coefficients of `se3.left_jacobian`
    if angle > 1e-4:
        first, second = (1 - math.cos(angle)) / square, (angle - math.sin(angle)) / angle**3
    for i in range(3):
        matrix[i, 6 + i] = interval
        for j in range(3):
            sign = -1 if (j - i) % 3 == 1 else 1
            skew = 0.0 if i == j else sign * interval * velocity[6 - i - j]
            outer = interval**2 * velocity[3 + i] * velocity[3 + j] - square * (i == j)
            matrix[3 + i, 3 + j] = turn[i, j]
            matrix[3 + i, 9 + j] = interval * ((i == j) + first * skew + second * outer)
    return kernels.multiply(matrix, kernels.multiply(matrix, covariance, False), True)


@kernel
def add_noise(covariance: Array, linear: float, angular: float, interval: float) -> None:
    """Add `motion_model.white_acceleration`, in place."""
    for i in range(6):
        growth = (linear if i < 3 else angular) * interval
        covariance[i, i] += growth * interval**2 / 3
        covariance[i, 6 + i] += growth * interval / 2
        covariance[6 + i, i] += growth * interval / 2
        covariance[6 + i, 6 + i] += growth


@kernel
def explain(
    innovation: Array, prior: Array, system: Array, variance: float, interval: float, gate: float
) -> tuple[bool, float, float]:
    """`gating.explain`: whether some motion explains the innovation, and its extra densities."""
    spread, work = np.zeros((6, 12)), np.empty((6, 7))
    for i in range(6):
        for j in range(6):
            spread[i, j] = system[i, j] / variance + (i == j)
        spread[i, 6 + i] = 1.0
    kernels.eliminate(spread)
    for i in range(6):
        for j in range(6):
            spread[i, j] = spread[i, 6 + j] + prior[i, j]
    growth = interval**3 / 3
    if _surprise(innovation, spread, 0.0, 0.0, work)[0] < MANOEUVRE:
        return True, 0.0, 0.0
    most_linear, most_angular = growth * LINEAR_STEPS[-1], growth * ANGULAR_STEPS[-1]
    wildest, _ = _surprise(innovation, spread, most_linear, most_angular, work)
    best, linear, angular = math.inf, 0.0, 0.0
    for a in LINEAR_STEPS:
        for b in ANGULAR_STEPS:
            misfit, determinant = _surprise(innovation, spread, growth * a, growth * b, work)
            if misfit + math.log(determinant) < best:
                best, linear, angular = misfit + math.log(determinant), a, b
    return wildest <= MANOEUVRE + gate**2, linear, angular


@kernel
def _surprise(
    innovation: Array, spread: Array, linear: float, angular: float, work: Array
) -> tuple[float, float]:
    """The innovation's χ², and its covariance's determinant, with these variances added."""
    for i in range(6):
        for j in range(6):
            work[i, j] = spread[i, j]
        work[i, i] += linear if i < 3 else angular
        work[i, 6] = innovation[i]
    determinant, total = kernels.eliminate(work), 0.0
    for i in range(6):
        total += innovation[i] * work[i, 6]
    return total, determinant


@kernel
def update(
    table: Array,
    camera: Array,
    prior: Array,
    covariance: Array,
    variance: float,
    iterations: int,
    settled: float,
) -> tuple[Array, Array]:
    """`update.update`: the step from the prior, and the new covariance."""
    step, system, work, gain = np.zeros(12), np.empty((6, 7)), np.empty((6, 18)), np.empty((12, 6))
    information, pull, change = np.empty((6, 6)), np.empty(6), np.empty(12)
    for _ in range(iterations):
        kernels.normal_equations(table, camera, kernels.plus(prior, step, 1.0), system)
        for i in range(6):
            pull[i] = system[i, 6] / variance
            for j in range(6):
                information[i, j] = system[i, j] / variance
                pull[i] += information[i, j] * step[j]
        for i in range(6):
            for j in range(18):
                work[i, j] = covariance[i, j - 6] if j >= 6 else 1.0 * (i == j)
            for k in range(6):
                for j in range(6):
                    work[i, j] += covariance[i, k] * information[k, j]
        kernels.eliminate(work)
        for i in range(12):
            change[i] = -step[i]
            for j in range(6):
                gain[i, j] = work[j, 6 + i]
                change[i] += gain[i, j] * pull[j]
            step[i] += change[i]
        size = 0.0
        for i in range(6):
            for j in range(6):
                size += change[i] * information[i, j] * change[j]
        if size < settled**2:
            break
    return step, _joseph(covariance, gain, information)


@kernel
def _joseph(covariance: Array, gain: Array, information: Array) -> Array:
    """The covariance after an update, in Joseph's form."""
    weighted, kept = kernels.multiply(gain, information, False), kernels.identity(12)
    for i in range(12):
        for j in range(6):
            kept[i, j] -= weighted[i, j]
    updated = kernels.multiply(kept, kernels.multiply(kept, covariance, False), True)
    added = kernels.multiply(weighted, gain, True)
    for i in range(12):
        for j in range(i + 1):
            updated[i, j] = updated[j, i] = (updated[i, j] + updated[j, i]) / 2 + added[i, j]
    return updated
