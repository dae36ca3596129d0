"""Differential inverse kinematics: a twist's joint velocities, by a prioritised quadratic program.

    minimise  w₁ |J₁ x − v|² + w₂ |J₂ x − ω|² + |x|²   subject to the constraints' rows

`v` is the velocity of the task's point, and `ω` the turning. `x` holds the joint velocities, and
one more for each free twist, which acts as a joint that the arm does not have to move.

While the whole twist can be made both weights are huge, and the result is exact. A part that cannot
be made gets a weight inverse to what is left over, as in Levenberg-Marquardt, so the arm settles at
its nearest pose and does not swing about it. The point is exact for as long as it can be.
"""

import math
from typing import NamedTuple

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.constraints.rows import CLOSING, LEVER, URGE
from pbvs_ros.motion.qp import minimise
from pbvs_ros.motion.task import Task

_STRICT, _FIRM = 1e10, 1e7  # the weights of the point and of the turning, while they can be made
_SINGULAR = 0.04  # m/rad; a motion that needs quicker joints than this gives counts as not made
_PULL, _TURNING_PULL = 6.0, 12.0  # rad²/(m s); the cost's slope along what cannot be made
_YIELDING = 20.0  # factor by which the turning pulls less while the point's velocity is not made
_SLIGHT = 0.02  # share of the speed, lost to the point, at which half of that applies
_LONG = 0.5  # metres of lever from which a joint is damped in full
_FREE = 0.1  # m/rad of a free twist's joint. The less, the more closely that twist is followed
_RECOVERY = 0.5  # rad/m; most speed of the joints back out of a margin, over the twist's speed


class Solution(NamedTuple):
    velocities: Array
    forces: Array  # with which each row holds the arm back
    point_loss: float  # shares of the twist's speed that cannot be made
    turning_loss: float


class InverseKinematics:
    """Spare joints and free twists follow the rows' urges while the tip moves.

    An arm that has arrived, or that is stuck, stands still.
    """

    def __init__(self) -> None:
        self.set_task(Task())

    def set_task(self, task: Task) -> None:
        self._point = np.array(task.point, float)
        self._free = np.array(task.free, float).reshape(-1, 6)

    def solve(self, jacobian: Array, twist: Array, rows: Array) -> Solution:
        """For the tip's `twist` and `jacobian` in its own frame, and the constraints' `rows`."""
        velocities, forces = np.zeros(jacobian.shape[1]), np.zeros(len(rows))
        losses = _solve(jacobian, twist, self._point, self._free, rows, velocities, forces)
        return Solution(velocities, forces, *losses)


def least_singular_value(jacobian: Array) -> float:
    """How far the arm is from a singularity, in metres a radian."""
    weighted = np.vstack([jacobian[:3], LEVER * jacobian[3:]])
    return float(np.linalg.svd(weighted, compute_uv=False)[-1])


@kernel
def _solve(
    jacobian: Array,
    twist: Array,
    point: Array,
    free: Array,
    table: Array,
    velocities: Array,
    row_forces: Array,
) -> tuple[float, float]:
    n, count = len(velocities), len(table)
    task, wanted = _at_the_point(jacobian, twist, point, free)
    point_speed, speed = _length(wanted[:3]), _length(wanted)
    if not speed > 1e-12:
        return 0.0, 0.0
    size = task.shape[1]
    rows, bounds = np.zeros((count + 2 * n, size)), np.zeros(count + 2 * n)
    x, forces, weights, made = np.zeros(size), np.zeros(len(rows)), np.ones(6 + size), np.zeros(6)
    recovering, away = np.zeros(len(rows)), np.zeros(size)
    for i in range(count):
        slope = max(_length(table[i, :n]), 1e-12)
        for j in range(n):
            rows[i, j] = -table[i, j] / slope
            away[j] -= table[i, URGE] * rows[i, j]
        recovering[i] = max(table[i, CLOSING] / slope, -_RECOVERY * speed)
        bounds[i] = max(recovering[i], 0.0)
    for j in range(n):
        rows[count + 2 * j, j], rows[count + 2 * j + 1, j] = 1.0, -1.0

    # What is left over of the point's velocity at best, and then of the turning.
    weights[:3], weights[3:6], bounds[count:] = _FIRM, 0.0, point_speed / _SINGULAR
    minimise(task, wanted, weights, rows, bounds, x, forces)
    point_left = _left_over(task[:3], x, wanted[:3], made[:3])
    for i in range(3, 6):
        made[i] = wanted[i]
    weights[:3], weights[3:6], x[:] = _STRICT, _FIRM / 10, 0.0
    bounds[count:] = recovering[count:] = speed / _SINGULAR
    minimise(task, made, weights, rows, bounds, x, forces)
    turning_left = _left_over(task[3:], x, wanted[3:], made[3:])

    # Of a point that is out of reach, the distance curves with each joint as that joint's lever.
    beyond = point_left / (point_left + _SLIGHT * speed)
    for j in range(size):
        lever = math.sqrt(task[0, j] ** 2 + task[1, j] ** 2 + task[2, j] ** 2)
        weights[6 + j] = 1 - beyond * max(0.95 - lever / _LONG, 0.0)
    weights[:3] = 1 / (1 / _STRICT + point_left / _PULL)
    left = (turning_left + point_left) * (1 + _YIELDING * beyond)
    weights[3:6] = 1 / (1 / _FIRM + left / _TURNING_PULL)
    for limits in (recovering, bounds):  # between two walls there may be no way out of a margin
        x[:] = 0.0
        if minimise(task, wanted, weights, rows, limits, x, forces):
            break
    else:
        return 1.0, 0.0
    for i in range(count):
        row_forces[i] = forces[i]

    if size > 6 or len(free):
        _use_freedom(task, n, away, rows, limits, x)
    for j in range(n):
        velocities[j] = x[j]
    return point_left / speed, turning_left / speed


@helper
def _use_freedom(task: Array, n: int, away: Array, rows: Array, bounds: Array, x: Array) -> None:
    """Move along `away` as far as leaves the task as it is, in step with the tip's speed."""
    made, moved, weights = np.zeros(6), np.zeros(6), np.ones(6 + len(x))
    for i in range(6):
        weights[i] = _STRICT if i < 3 else _FIRM
        for j in range(len(x)):
            made[i] += task[i, j] * x[j]
            moved[i] += task[i, j] * x[j] if j < n else 0.0
    speed = min(_length(made), _length(moved))
    for j in range(n):
        away[j] *= speed / LEVER
    if minimise(task, made, weights, rows, bounds, away, np.zeros(len(rows))):
        for j in range(n):
            x[j] = away[j]


@helper
def _at_the_point(jacobian: Array, twist: Array, point: Array, free: Array) -> tuple[Array, Array]:
    """`[J₁; J₂]` and `[v, ω]`, with a radian counted as `LEVER`."""
    n = jacobian.shape[1]
    task, wanted = np.zeros((6, n + len(free))), np.zeros(6)
    column, moved = np.zeros(6), np.zeros(6)
    _carry(twist, point, wanted)
    for j in range(task.shape[1]):
        for i in range(6):
            column[i] = jacobian[i, j] if j < n else free[j - n, i]
        _carry(column, point, moved)
        scale = 1.0 if j < n else _FREE / max(_length(moved), 1e-12)
        for i in range(6):
            task[i, j] = scale * moved[i]
    return task, wanted


@helper
def _carry(twist: Array, point: Array, out: Array) -> None:
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        out[i] = twist[i] + twist[3 + j] * point[k] - twist[3 + k] * point[j]
        out[3 + i] = LEVER * twist[3 + i]


@helper
def _left_over(task: Array, x: Array, wanted: Array, made: Array) -> float:
    """Fill `made` with `task x`. Returns how far that is from `wanted`."""
    square = 0.0
    for i in range(len(task)):
        made[i] = 0.0
        for j in range(len(x)):
            made[i] += task[i, j] * x[j]
        square += (made[i] - wanted[i]) ** 2
    return max(math.sqrt(square) - 1e-4 * _length(x), 0.0)  # less what the weights cost


@helper
def _length(vector: Array) -> float:
    square = 0.0
    for value in vector:
        square += value * value
    return math.sqrt(square)
