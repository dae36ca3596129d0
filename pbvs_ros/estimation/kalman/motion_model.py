"""Constant velocity with white acceleration: the prediction of the Kalman filters.

The noise is given by the spectral densities of the linear acceleration, in m²/s³, and of the
angular one, in rad²/s³.
"""

import numpy as np

from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.geometry import kernels
from pbvs_ros.geometry import se3_core as core
from pbvs_ros.geometry.jit import helper, short_kernel
from pbvs_ros.geometry.se3 import Array

Density = tuple[float, float]


def predict(state: Estimate, stamp: float, density: Density) -> Estimate:
    """The state at `stamp`, with the orientation as a rotation matrix."""
    pose, covariance = state.base_M_target.copy(), state.covariance.copy()
    _coast(pose, state.velocity, covariance, density, float(stamp - state.stamp))
    return Estimate(stamp, pose, state.velocity, covariance)


@short_kernel
def _coast(
    pose: Array, velocity: Array, covariance: Array, density: Density, interval: float
) -> None:
    """Move the pose and the covariance on, in place."""
    kernels.store_plus(pose, velocity, interval, pose)
    kernels.copy(
        propagate(transition(velocity, interval), covariance, density, interval), covariance
    )


@helper
def transition(velocity: Array, interval: float) -> Array:
    """The 12×12 A. After a time T, an error of orientation is `exp(ωT) δθ + T J(ωT) δω`."""
    x, y, z = interval * velocity[3], interval * velocity[4], interval * velocity[5]
    turn, jacobian, matrix = core.exp(x, y, z), core.left_jacobian(x, y, z), np.zeros((12, 12))
    for i in range(12):
        matrix[i, i] = 1.0
    for i in range(3):
        matrix[i, 6 + i] = interval
        for j in range(3):
            matrix[3 + i, 3 + j], matrix[3 + i, 9 + j] = turn[i][j], interval * jacobian[i][j]
    return matrix


def white_acceleration(density: Array, interval: float) -> Array:
    """The 12×12 Q for the linear and the angular density."""
    nothing, (linear, angular) = np.zeros((12, 12)), map(float, density)
    return np.asarray(propagate(nothing, nothing, (linear, angular), float(interval)))


@short_kernel
def propagate(matrix: Array, covariance: Array, density: Density, interval: float) -> Array:
    """`A P Aᵀ + Q`."""
    spread = _transposed_product(matrix, _transposed_product(matrix, covariance))
    add_process_noise(spread, density, interval)
    return spread


@helper
def add_process_noise(spread: Array, density: Density | Array, interval: float) -> None:
    """Add Q to a 12×12 covariance. For each axis, `Q = density · [[T³/3, T²/2], [T²/2, T]]`."""
    for i in range(6):
        growth = density[i // 3] * interval
        spread[i, i] += growth * interval * interval / 3
        spread[i, 6 + i] += growth * interval / 2
        spread[6 + i, i] += growth * interval / 2
        spread[6 + i, 6 + i] += growth


@helper
def _transposed_product(sparse: Array, dense: Array) -> Array:
    """`(sparse @ dense).T` of 12×12 matrices, passing over the zeros."""
    product = np.zeros((12, 12))
    for i in range(12):
        for k in range(12):
            factor = sparse[i, k]
            if factor != 0.0:
                for j in range(12):
                    product[j, i] += factor * dense[k, j]
    return product
