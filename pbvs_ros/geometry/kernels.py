"""Compiled forms of what `se3`, `camera` and `pnp` do, for other kernels to call.

A `lens` is `Camera.lens`. A row of a `table` is one sighted point: x, y, z in the target, its ray,
and the four entries of `∂pixel/∂ray`.
"""

import math

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

TABLE_COLUMNS = 9
Vector = tuple[float, float, float]


@kernel
def distort(lens: Array, x: float, y: float) -> tuple[float, float]:
    """The pixel of a ray."""
    fx, fy, cx, cy, is_fisheye = lens[0], lens[1], lens[2], lens[3], lens[12]
    r2 = x * x + y * y
    if is_fisheye:
        r = math.sqrt(r2 + 1e-18)
        theta = math.atan(r)
        t2 = theta * theta
        shared = theta * (1 + t2 * (lens[4] + t2 * (lens[5] + t2 * (lens[6] + t2 * lens[7])))) / r
        return fx * x * shared + cx, fy * y * shared + cy
    p1, p2 = lens[6], lens[7]
    numerator = 1 + r2 * (lens[4] + r2 * (lens[5] + r2 * lens[8]))
    denominator = 1 + r2 * (lens[9] + r2 * (lens[10] + r2 * lens[11]))
    shared = numerator / denominator + 2 * (p1 * y + p2 * x)
    return fx * (x * shared + p2 * r2) + cx, fy * (y * shared + p1 * r2) + cy


@kernel
def sight(lens: Array, point: Array, u: float, v: float, row: Array) -> bool:
    """Fill a table's row for a point seen at a pixel. False if no ray goes through it."""
    x, y, h = (u - lens[2]) / lens[0], (v - lens[3]) / lens[1], 1e-7
    for _ in range(20):
        pu, pv = distort(lens, x, y)
        (xu, xv), (yu, yv) = distort(lens, x + h, y), distort(lens, x, y + h)
        a, b, c, d = (xu - pu) / h, (yu - pu) / h, (xv - pv) / h, (yv - pv) / h
        du, dv = u - pu, v - pv
        if abs(du) + abs(dv) < 1e-6:
            for i, value in enumerate((point[0], point[1], point[2], x, y, a, b, c, d)):
                row[i] = value
            return True
        x, y = x + (d * du - b * dv) / (a * d - b * c), y + (a * dv - c * du) / (a * d - b * c)
    return False


@kernel
def rays_of(lens: Array, pixels: Array) -> Array:
    """`Camera.rays`."""
    rays, row = np.empty((len(pixels), 2)), np.zeros(TABLE_COLUMNS)
    for i in range(len(pixels)):
        is_found = sight(lens, row, pixels[i, 0], pixels[i, 1], row)
        rays[i, 0], rays[i, 1] = (row[3], row[4]) if is_found else (math.nan, math.nan)
    return rays


@kernel
def identity(size: int) -> Array:
    matrix = np.zeros((size, size))
    for i in range(size):
        matrix[i, i] = 1.0
    return matrix


@kernel
def multiply(a: Array, b: Array, transposes_b: bool) -> Array:
    """`a @ b`, or `a @ b.T`."""
    out = np.zeros((a.shape[0], b.shape[0] if transposes_b else b.shape[1]))
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            if a[i, k] != 0.0:
                for j in range(out.shape[1]):
                    out[i, j] += a[i, k] * (b[j, k] if transposes_b else b[k, j])
    return out


@kernel
def eliminate(system: Array) -> float:
    """Solve `[A | B]` in place to `[I | A⁻¹B]`, with pivoting. Returns |det A|."""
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


@kernel
def _turn(pose: Array, x: float, y: float, z: float) -> None:
    """Turn a pose about its origin by an angle-axis vector, in place: Rodrigues' formula."""
    angle = math.sqrt(x * x + y * y + z * z) + 1e-30
    first, second = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    for j in range(3):
        a, b, c = pose[0, j], pose[1, j], pose[2, j]
        d, e, f = y * c - z * b, z * a - x * c, x * b - y * a
        pose[0, j] += first * d + second * (y * f - z * e)
        pose[1, j] += first * e + second * (z * d - x * f)
        pose[2, j] += first * f + second * (x * e - y * d)


@kernel
def plus(pose: Array, step: Array, scale: float) -> Array:
    """`se3.plus(pose, scale * step)`."""
    out = pose.copy()
    for i in range(3):
        out[i, 3] += scale * step[i]
    _turn(out, scale * step[3], scale * step[4], scale * step[5])
    return out


@kernel
def minus(a: Array, b: Array) -> Array:
    """`se3.minus(a, b)`, for poses that are not near a half turn apart."""
    step, trace = np.zeros(6), 0.0
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        step[i] = a[i, 3] - b[i, 3]
        for m in range(3):
            trace += a[i, m] * b[i, m]
            step[3 + i] += (a[k, m] * b[j, m] - a[j, m] * b[k, m]) / 2
    sine = math.sqrt(step[3] ** 2 + step[4] ** 2 + step[5] ** 2) + 1e-30
    for i in range(3, 6):
        step[i] *= math.atan2(sine, (trace - 1) / 2) / sine
    return step


@kernel
def place(pose: Array, x: float, y: float, z: float, w: float) -> Vector:
    """A point (w = 1) or a direction (w = 0) through a pose."""
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3] * w,
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3] * w,
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3] * w,
    )


@kernel
def add_residual(system: Array, arm: Vector, gradient: Vector, residual: float) -> None:
    """Add one coordinate of a point to the 6×7 `[JᵀJ | Jᵀr]`, for a step of `plus`.

    `arm` leads from the pose's origin to the point. `gradient` is `∂coordinate/∂point`.
    """
    (ax, ay, az), (gx, gy, gz) = arm, gradient
    row = (gx, gy, gz, ay * gz - az * gy, az * gx - ax * gz, ax * gy - ay * gx, residual)
    for i in range(6):
        for j in range(7):
            system[i, j] += row[i] * row[j]


@kernel
def descend(pose: Array, system: Array) -> None:
    """Move `pose`, in place, by the step that solves the 6×7 `system`, which is used up."""
    eliminate(system)
    for i in range(3):
        pose[i, 3] += system[i, 6]
    _turn(pose, system[3, 6], system[4, 6], system[5, 6])


@kernel
def normal_equations(
    table: Array, camera: Array, pose: Array, system: Array
) -> tuple[float, float]:
    """Fill the 6×7 `[JᵀJ | Jᵀr]`, for a step of `pose` in the frame that holds it and `camera`.

    Returns the sum of the squared residuals, and the largest of one point.
    """
    for i in range(6):
        for j in range(7):
            system[i, j] = 0.0
    cost = worst = 0.0
    for p in range(len(table)):
        arm = place(pose, table[p, 0], table[p, 1], table[p, 2], 0.0)
        bx = arm[0] + pose[0, 3] - camera[0, 3]
        by = arm[1] + pose[1, 3] - camera[1, 3]
        bz = arm[2] + pose[2, 3] - camera[2, 3]
        z = max(camera[0, 2] * bx + camera[1, 2] * by + camera[2, 2] * bz, 1e-6)
        x = (camera[0, 0] * bx + camera[1, 0] * by + camera[2, 0] * bz) / z
        y = (camera[0, 1] * bx + camera[1, 1] * by + camera[2, 1] * bz) / z
        square = 0.0
        for column in (5, 7):
            a, b = table[p, column], table[p, column + 1]
            miss = a * (table[p, 3] - x) + b * (table[p, 4] - y)
            add_residual(system, arm, place(camera, a / z, b / z, -(a * x + b * y) / z, 0.0), miss)
            square += miss * miss
        cost, worst = cost + square, max(worst, square)
    return cost, worst


@kernel
def refine(table: Array, camera: Array, pose: Array) -> tuple[Array, Array, float, float]:
    """`pnp.refine`: the pose, and what `normal_equations` gives there."""
    system, trial, work, step = np.empty((6, 7)), np.empty((6, 7)), np.empty((6, 7)), np.empty(6)
    cost, worst = normal_equations(table, camera, pose, system)
    damping = 1e-6
    for _ in range(15):
        for i in range(6):
            for j in range(7):
                work[i, j] = system[i, j]
            work[i, i] += damping * (system[i, i] + 1.0)
        eliminate(work)
        gain = 0.0
        for i in range(6):
            step[i] = work[i, 6]
            gain += step[i] * system[i, 6]
        if not gain >= 1e-6 + 1e-5 * cost:
            break
        moved = plus(pose, step, 1.0)
        new_cost, new_worst = normal_equations(table, camera, moved, trial)
        if new_cost < cost:
            pose, cost, worst = moved, new_cost, new_worst
            system, trial = trial, system
            damping /= 10
        else:
            damping = max(damping * 30, 1e-3)
    return pose, system, cost, worst
