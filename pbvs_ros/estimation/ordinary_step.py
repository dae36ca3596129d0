"""The Kalman filter's step for an ordinary frame, compiled as a whole.

A frame is ordinary if one camera's four or more points all agree with the filter, under the
default options. Any other is left, untouched, to `KalmanFilter`, which gives the same results.
"""

import math

import numpy as np

from pbvs_ros.estimation.flip import CONVINCING, weigh
from pbvs_ros.estimation.gating import MANOEUVRE
from pbvs_ros.estimation.motion_model import ANGULAR_STEPS, LINEAR_STEPS
from pbvs_ros.estimation.noise import add_residuals, add_step, outlier_tolerance
from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array


@kernel
def ordinary_step(
    points: Array,
    ids: Array,
    pixels: Array,
    lens: Array,
    camera: Array,
    pose: Array,
    velocity: Array,
    covariance: Array,
    interval: float,
    pixel_noise: Array,
    process_noise: Array,
    flip: Array,
    is_adaptive: bool,
    iterations: int,
    settled: float,
) -> tuple[bool, Array, Array, Array]:
    """Whether the frame was ordinary; and the new pose, velocity and covariance."""
    refusal, table = (
        (False, pose, velocity, covariance),
        np.empty((len(ids), kernels.TABLE_COLUMNS)),
    )
    for i in range(len(ids)):
        if not (
            0 <= ids[i] < len(points)
            and kernels.sight(lens, points[ids[i]], pixels[i, 0], pixels[i, 1], table[i])
        ):
            return refusal
    prior, spread = kernels.plus(pose, velocity, interval), _coast(covariance, velocity, interval)
    _add_noise(spread, process_noise[0, 0], process_noise[0, 1], interval)
    fit, system, cost, worst = kernels.refine(table, camera, prior)
    if not worst <= outlier_tolerance(pixel_noise) ** 2:
        return refusal
    evidence, _ = weigh(flip, table, camera, fit, cost, pixel_noise[0, 0])
    variance = pixel_noise[0, 0] if is_adaptive else max(pixel_noise[0, 0], pixel_noise[0, 2])
    is_explained, linear, angular = _explain(
        kernels.minus(fit, prior), spread, system, variance, interval, pixel_noise[0, 3]
    )
    if evidence >= CONVINCING or not is_explained:
        return refusal
    flip[0], flip[1] = evidence, flip[1] + 1
    add_residuals(pixel_noise, cost, 2 * len(ids) - 6)
    if is_adaptive:
        _add_noise(spread, linear, angular, interval)
    variance = pixel_noise[0, 0 if is_adaptive else 2]
    step, updated = _update(table, camera, prior, spread, variance, iterations, settled)
    moving = velocity.copy()
    for i in range(6):
        moving[i] += step[6 + i]
    if is_adaptive:
        add_step(process_noise, velocity, moving, covariance, updated, interval)
    return True, kernels.plus(prior, step, 1.0), moving, updated


@kernel
def _identity(size: int) -> Array:
    matrix = np.zeros((size, size))
    for i in range(size):
        matrix[i, i] = 1.0
    return matrix


@kernel
def _coast(covariance: Array, velocity: Array, interval: float) -> Array:
    """`A P Aᵀ`."""
    matrix, turn = _identity(12), kernels.plus(_identity(4), velocity, interval)
    square = interval**2 * (velocity[3] ** 2 + velocity[4] ** 2 + velocity[5] ** 2)
    angle = math.sqrt(square)
    first, second = (
        ((1 - math.cos(angle)) / square, (angle - math.sin(angle)) / angle**3)
        if angle > 1e-4
        else (0.5, 1 / 6)
    )
    for i in range(3):
        matrix[i, 6 + i] = interval
        for j in range(3):
            skew = (
                0.0 if i == j else interval * velocity[6 - i - j] * (-1 if (j - i) % 3 == 1 else 1)
            )
            outer = interval**2 * velocity[3 + i] * velocity[3 + j] - square * (i == j)
            matrix[3 + i, 3 + j] = turn[i, j]
            matrix[3 + i, 9 + j] = interval * ((i == j) + first * skew + second * outer)
    return kernels.multiply(matrix, kernels.multiply(matrix, covariance, False), True)


@kernel
def _add_noise(covariance: Array, linear: float, angular: float, interval: float) -> None:
    for i in range(6):
        growth = (linear if i < 3 else angular) * interval
        covariance[i, i] += growth * interval**2 / 3
        covariance[i, 6 + i] += growth * interval / 2
        covariance[6 + i, i] += growth * interval / 2
        covariance[6 + i, 6 + i] += growth


@kernel
def _explain(
    innovation: Array, prior: Array, system: Array, variance: float, interval: float, gate: float
) -> tuple[bool, float, float]:
    """`gating.explain`."""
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
    wildest, _ = _surprise(
        innovation, spread, growth * LINEAR_STEPS[-1], growth * ANGULAR_STEPS[-1], work
    )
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
def _update(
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
    weighted, kept = kernels.multiply(gain, information, False), _identity(12)
    for i in range(12):
        for j in range(6):
            kept[i, j] -= weighted[i, j]
    updated = kernels.multiply(kept, kernels.multiply(kept, covariance, False), True)
    added = kernels.multiply(weighted, gain, True)
    for i in range(12):
        for j in range(i + 1):
            updated[i, j] = updated[j, i] = (updated[i, j] + updated[j, i]) / 2 + added[i, j]
    return step, updated


def compile_kernels() -> None:
    """Compile, or load from the cache, the step, so that no frame waits for it."""
    table, vector = np.zeros((1, 3)), np.zeros(6)
    ids = np.full(1, -1, np.int64)  # no such feature, so nothing else is read
    ordinary_step(
        table,
        ids,
        table,
        vector,
        table,
        table,
        vector,
        table,
        0.0,
        table,
        table,
        vector,
        True,
        1,
        0.0,
    )
