"""The algebra of a Gauss-Newton step. NumPy's calls would cost more than the arithmetic."""

import math

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.kernels import eliminate, place, plus
from pbvs_ros.geometry.se3 import Array


@kernel
def descend(system: Array, damping: float, lever: float, pose: Array) -> tuple[Array, Array, float]:
    """The pose after the step that solves `[H | b]`, the step, and how far it moves the surface.

    `damping` resists a metre of translation, and as much a turn that moves a point at `lever`.
    """
    rows, step, outer = system.copy(), np.empty(6), np.empty(6)
    for i in range(6):
        rows[i, i] += damping if i < 3 else damping * lever * lever
    eliminate(rows)
    for i in range(6):
        step[i] = rows[i, 6]
    motion = 0.0
    for i, arm in ((0, 1.0), (3, lever)):
        x, y, z = step[i], step[i + 1], step[i + 2]
        outer[i], outer[i + 1], outer[i + 2] = place(pose, x, y, z, 0.0)
        motion += arm * math.sqrt(x * x + y * y + z * z)
    return plus(pose, outer, 1.0), step, motion


@kernel
def marginalise(system: Array, doubt: Array) -> None:
    """Turn `[H | b]` into `(I + H · doubt)⁻¹ [H | b]`: what is left of it when all its residuals
    share an unknown step of covariance `doubt`.
    """
    rows = np.empty((6, 13))
    for i in range(6):
        for j in range(6):
            rows[i, j] = 1.0 if i == j else 0.0
            for k in range(6):
                rows[i, j] += system[i, k] * doubt[k, j]
        for j in range(7):
            rows[i, 6 + j] = system[i, j]
    eliminate(rows)
    for i in range(6):
        for j in range(7):
            system[i, j] = rows[i, 6 + j]
