"""The Kalman filter's step for an ordinary frame, compiled as a whole.

A frame is ordinary if one camera's four or more points all agree with the filter, under the
default options. Any other is left, untouched, to `KalmanFilter`, which gives the same results.
"""

import numpy as np

from pbvs_ros.estimation.kalman.flip import CONVINCING, EVIDENCE, FRAMES, weigh
from pbvs_ros.estimation.kalman.kalman_kernels import add_noise, coast, explain, update
from pbvs_ros.estimation.noise import (
    GATE,
    START,
    VARIANCE,
    add_residuals,
    add_step,
    outlier_tolerance,
)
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
    """Whether the frame was ordinary; and the new pose, velocity and covariance.

    `camera` and `pose` are in the base frame. `pixel_noise`, `process_noise` and `flip` are the
    `state` of those classes, and are updated if the frame is ordinary.
    """
    refusal = False, pose, velocity, covariance
    table = np.empty((len(ids), kernels.TABLE_COLUMNS))
    for i in range(len(ids)):
        if not 0 <= ids[i] < len(points):
            return refusal
        if not kernels.sight(lens, points[ids[i]], pixels[i, 0], pixels[i, 1], table[i]):
            return refusal
    prior, spread = kernels.plus(pose, velocity, interval), coast(covariance, velocity, interval)
    add_noise(spread, process_noise[0, 0], process_noise[0, 1], interval)
    fit, system, cost, worst = kernels.refine(table, camera, prior)
    if not worst <= outlier_tolerance(pixel_noise) ** 2:
        return refusal
    measured, gate = pixel_noise[0, VARIANCE], pixel_noise[0, GATE]
    evidence, _ = weigh(flip, table, camera, fit, cost, measured)
    variance = measured if is_adaptive else max(measured, pixel_noise[0, START])
    innovation = kernels.minus(fit, prior)
    is_explained, linear, angular = explain(innovation, spread, system, variance, interval, gate)
    if evidence >= CONVINCING or not is_explained:
        return refusal
    flip[EVIDENCE] = evidence
    flip[FRAMES] += 1
    add_residuals(pixel_noise, cost, 2 * len(ids) - 6)
    if is_adaptive:
        add_noise(spread, linear, angular, interval)
    variance = pixel_noise[0, VARIANCE if is_adaptive else START]
    step, updated = update(table, camera, prior, spread, variance, iterations, settled)
    moving = velocity.copy()
    for i in range(6):
        moving[i] += step[6 + i]
    if is_adaptive:
        add_step(process_noise, velocity, moving, covariance, updated, interval)
    return True, kernels.plus(prior, step, 1.0), moving, updated


def compile_kernels() -> None:
    """Compile, or load from the cache, the step, so that no frame waits for it."""
    table, vector = np.zeros((1, 3)), np.zeros(6)
    ids = np.full(1, -1, np.int64)  # no such feature, so nothing else is read
    view, state = (table, ids, table, vector, table), (table, vector, table)
    ordinary_step(*view, *state, 0.0, table, table, vector, True, 1, 0.0)
