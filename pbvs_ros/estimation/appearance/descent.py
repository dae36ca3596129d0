"""One damped Gauss-Newton step on a pose. NumPy's calls would cost more than the arithmetic."""

import numpy as np
from numba import njit

from pbvs_ros.geometry.se3 import Array


@njit(cache=True, nogil=True, error_model="numpy")
def descend(system: Array, damping: float, lever: float, pose: Array) -> tuple[Array, Array, float]:
    """The pose after the step that solves `[H | b]`, the step, and how far it moves the surface.

    `damping` resists a metre of translation, and as much a turn that moves a point at `lever`.
    """
    rows, step, after = system.copy(), np.empty(6), pose.copy()
    for i in range(6):
        rows[i, i] += damping if i < 3 else damping * lever**2
    for i in range(6):  # Gauss-Jordan; H is positive definite, so needs no pivoting
        for j in range(6):
            factor = rows[j, i] / rows[i, i] if j != i else 0.0
            for k in range(7):
                rows[j, k] -= factor * rows[i, k]
    for i in range(6):
        step[i] = rows[i, 6] / rows[i, i]
    angle = np.sqrt(step[3] ** 2 + step[4] ** 2 + step[5] ** 2) + 1e-30
    cos, sin, axis = (
        np.cos(angle),
        np.sin(angle),
        (step[3] / angle, step[4] / angle, step[5] / angle),
    )
    for i in range(3):  # each row of the rotation, by Rodrigues' formula
        along = pose[i, 0] * axis[0] + pose[i, 1] * axis[1] + pose[i, 2] * axis[2]
        for k in range(3):
            p, q = (k + 1) % 3, (k + 2) % 3
            across = pose[i, p] * axis[q] - pose[i, q] * axis[p]
            after[i, k] = cos * pose[i, k] + sin * across + (1 - cos) * along * axis[k]
            after[i, 3] += pose[i, k] * step[k]
    return after, step, np.sqrt(step[0] ** 2 + step[1] ** 2 + step[2] ** 2) + lever * angle
