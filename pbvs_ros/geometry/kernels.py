"""Poses, rays and small linear systems, for kernels to call.

The arithmetic of poses is `se3_core`'s and that of lenses `lens`'s, compiled from the same source
that `se3` and `Camera` run as Python.
"""

import math

import numpy as np

from pbvs_ros.geometry import se3_core as core
from pbvs_ros.geometry.jit import helper, short_kernel
from pbvs_ros.geometry.lens import IS_DISTORTED
from pbvs_ros.geometry.lens import distort as distort
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.se3_core import Rows, Vector

_ROTATIONS = core.rotation, core.quaternion, core.exp, core.log, core.left_jacobian, core.rotate
for _shared in (*_ROTATIONS, core.move, core.plus, core.minus, core.mirror, distort):
    helper(_shared)


@helper
def rows_of(pose: Array) -> Rows:
    """A pose as `se3_core` takes it."""
    return (
        (pose[0, 0], pose[0, 1], pose[0, 2], pose[0, 3]),
        (pose[1, 0], pose[1, 1], pose[1, 2], pose[1, 3]),
        (pose[2, 0], pose[2, 1], pose[2, 2], pose[2, 3]),
    )


@helper
def store(rows: Rows, pose: Array) -> None:
    """Put what `se3_core` gives into a 4×4 or a 3×4 array."""
    top, middle, bottom = rows
    for j in range(4):
        pose[-1, j] = j == 3
        pose[0, j], pose[1, j], pose[2, j] = top[j], middle[j], bottom[j]


@short_kernel
def store_plus(pose: Array, step: Array, scale: float, result: Array) -> None:
    """Put `se3.plus(pose, scale * step)` into `result`, which may be `pose` itself."""
    x, y, z = scale * step[0], scale * step[1], scale * step[2]
    u, v, w = scale * step[3], scale * step[4], scale * step[5]
    store(core.plus(rows_of(pose), (x, y, z, u, v, w)), result)


@short_kernel
def plus(pose: Array, step: Array, scale: float) -> Array:
    """`se3.plus(pose, scale * step)`."""
    moved = np.empty((4, 4))
    store_plus(pose, step, scale, moved)
    return moved


@short_kernel
def minus(pose: Array, origin: Array) -> Array:
    """`se3.minus(pose, origin)`."""
    step = np.empty(6)
    step[0], step[1], step[2], step[3], step[4], step[5] = core.minus(
        rows_of(pose), rows_of(origin)
    )
    return step


@short_kernel
def place(pose: Array, x: float, y: float, z: float, w: float) -> Vector:
    """A point (w = 1) or a direction (w = 0) through a pose."""
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3] * w,
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3] * w,
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3] * w,
    )


@short_kernel
def undistort(lens: Array, u: float, v: float) -> tuple[float, ...]:
    """The ray through a pixel, by Newton's method, and the four entries of `∂pixel/∂ray` there.

    The ray is NaN where the lens model has none.
    """
    x, y, h = (u - lens[2]) / lens[0], (v - lens[3]) / lens[1], 1e-8
    if not lens[IS_DISTORTED]:
        return x, y, lens[0], 0.0, 0.0, lens[1]
    for _ in range(20):
        pu, pv = distort(lens, x, y)
        (xu, xv), (yu, yv) = distort(lens, x + h, y), distort(lens, x, y + h)
        a, b, c, d = (xu - pu) / h, (yu - pu) / h, (xv - pv) / h, (yv - pv) / h
        du, dv = u - pu, v - pv
        x, y = x + (d * du - b * dv) / (a * d - b * c), y + (a * dv - c * du) / (a * d - b * c)
        if abs(du) + abs(dv) < 1e-6:
            return x, y, a, b, c, d
    return math.nan, math.nan, 0.0, 0.0, 0.0, 0.0


@short_kernel
def rays_of(lens: Array, pixels: Array) -> Array:
    """The rays through pixels. With distortion, six take 2 µs here and 300 µs in `Camera.rays`."""
    rays = np.empty((len(pixels), 2))
    for i in range(len(pixels)):
        rays[i, 0], rays[i, 1], _, _, _, _ = undistort(lens, pixels[i, 0], pixels[i, 1])
    return rays


@short_kernel
def eliminate(system: Array) -> float:
    """Solve `[A | B]` in place by Gauss-Jordan with pivoting, so that B is A⁻¹B. Returns |det A|.

    For six unknowns this takes 0.3 µs, where `np.linalg.solve` takes 7 µs.
    """
    size, determinant = len(system), 1.0
    for i in range(size):
        pivot = i
        for k in range(i + 1, size):
            if abs(system[k, i]) > abs(system[pivot, i]):
                pivot = k
        scale = 1 / system[pivot, i]
        determinant *= abs(system[pivot, i])
        for j in range(i, system.shape[1]):
            system[pivot, j], system[i, j] = system[i, j], system[pivot, j] * scale
        for k in range(size):
            factor = system[k, i]
            if k != i and factor != 0.0:
                for j in range(i, system.shape[1]):
                    system[k, j] -= factor * system[i, j]
    return determinant


@helper
def add_residual(system: Array, arm: Vector, gradient: Vector, residual: float) -> None:
    """Add one coordinate of a point to the 6×7 `[JᵀJ | Jᵀr]`, for a step of `plus`.

    `arm` leads from the pose's origin to the point. `gradient` is `∂coordinate/∂point`.
    """
    row = jacobian_row(arm, gradient, residual)
    for i in range(6):
        for j in range(7):
            system[i, j] += row[i] * row[j]


@helper
def jacobian_row(arm: Vector, gradient: Vector, residual: float) -> tuple[float, ...]:
    """A row of `[J | r]`, which is `[gradient, arm × gradient, residual]`."""
    (ax, ay, az), (gx, gy, gz) = arm, gradient
    return gx, gy, gz, ay * gz - az * gy, az * gx - ax * gz, ax * gy - ay * gx, residual


@short_kernel
def solve(system: Array) -> Array:
    """The x for which `A x = b`, given `[A | b]`, which is used up."""
    eliminate(system)
    step = np.empty(len(system))
    for i in range(len(system)):
        step[i] = system[i, -1]
    return step


@helper
def descend(pose: Array, system: Array) -> None:
    """Move `pose`, in place, by the step that solves the 6×7 `system`, which is used up."""
    store_plus(pose, solve(system), 1.0, pose)


@helper
def copy(source: Array, result: Array) -> None:
    """`result[:] = source` for matrices. Numba takes seconds to compile that very line."""
    for i in range(result.shape[0]):
        for j in range(result.shape[1]):
            result[i, j] = source[i, j]
