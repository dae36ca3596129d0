"""Differential inverse kinematics: the joint velocities for a twist of the tip."""

import math

import numpy as np
from numba import njit

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Limits

_LEVER = 0.3  # metres that one radian counts as, where not all of a twist can be made
_SINGULAR = 0.04  # singular value, in metres a radian, below which damping sets in
_MARGIN = 0.005  # share of a joint's range that is left unused at each end
_APPROACH = 4.0  # 1/s; rate at which a joint closes on that margin
_CLEARANCE = 0.6  # speed of the motion away from joint limits, over the speed of the task


def solve(
    jacobian: Array, twist: Array, q: Array, limits: Limits, keeps_clear: bool = True
) -> tuple[Array, int]:
    """Damped least squares within the velocity limits; and a joint that is held back, or −1.

    A joint that nears a position limit is slowed, and the others make up for it as far as they
    can. Spare joints move the arm away from its limits, but only while the tip moves: an arm that
    has arrived stands still. At a velocity limit all joints slow alike, which keeps the direction.
    """
    velocities = np.zeros(len(q))
    slowed = _solve(
        jacobian,
        twist,
        q,
        limits.lower,
        limits.upper,
        limits.velocity,
        limits.acceleration,
        _CLEARANCE if keeps_clear else 0.0,
        velocities,
    )
    return velocities, slowed


@njit(cache=True, error_model="numpy")
def least_singular_value(jacobian: Array) -> float:
    """How far the arm is from a singularity, in metres a radian."""
    n = jacobian.shape[1]
    columns, lengths = jacobian.copy(), np.zeros(n)
    for i in range(3, 6):
        for j in range(n):
            columns[i, j] *= _LEVER
    _orthogonalise(columns, np.zeros((n, n)))
    for i in range(6):
        for j in range(n):
            lengths[j] += columns[i, j] ** 2
    least = math.inf
    for j in range(n):  # an arm of more than six joints has n − 6 zeros that do not count
        larger = 0
        for k in range(n):
            larger += lengths[k] > lengths[j]
        if larger < 6:
            least = min(least, lengths[j])
    return math.sqrt(least)


@njit(cache=True, error_model="numpy")
def _solve(
    jacobian: Array,
    twist: Array,
    q: Array,
    lower: Array,
    upper: Array,
    max_velocity: Array,
    max_acceleration: Array,
    clearance: float,
    velocities: Array,
) -> int:
    n, slowed = len(q), -1
    weighted, rest, away = np.empty((6, n)), np.empty(6), np.zeros(n)
    lows, highs, is_free = np.empty(n), np.empty(n), np.ones(n, np.bool_)
    speed = 0.0
    for i in range(6):
        weight = 1.0 if i < 3 else _LEVER
        rest[i] = weight * twist[i]
        speed += rest[i] ** 2
        for j in range(n):
            weighted[i, j] = weight * jacobian[i, j]
    for j in range(n):
        span = upper[j] - lower[j]
        lows[j], highs[j] = -math.inf, math.inf
        if span < math.inf:
            lows[j] = -_approach_speed(q[j] - lower[j] - _MARGIN * span, max_acceleration[j])
            highs[j] = _approach_speed(upper[j] - q[j] - _MARGIN * span, max_acceleration[j])
            place = min(max((2 * q[j] - lower[j] - upper[j]) / span, -1.0), 1.0)
            away[j] = -clearance * math.sqrt(speed) / _LEVER * 4 * place**3
    for _ in range(n + 1):
        _least_squares(weighted, rest, away, is_free, velocities)
        worst, excess = -1, 0.0
        for j in range(n):
            beyond = max(velocities[j] - highs[j], lows[j] - velocities[j])
            if is_free[j] and beyond > excess:
                worst, excess = j, beyond
        if worst < 0:
            break
        is_free[worst], slowed = False, worst
        velocities[worst] = min(max(velocities[worst], lows[worst]), highs[worst])
        for i in range(6):
            rest[i] -= weighted[i, worst] * velocities[worst]
            weighted[i, worst] = 0.0
    scale = 1.0
    for j in range(n):
        scale = max(scale, abs(velocities[j]) / max_velocity[j])
    for j in range(n):
        velocities[j] /= scale
    return slowed


@njit(cache=True)
def _approach_speed(distance: float, max_acceleration: float) -> float:
    return (
        min(_APPROACH * distance, math.sqrt(max_acceleration * distance)) if distance > 0 else 0.0
    )


@njit(cache=True, error_model="numpy")
def _least_squares(jacobian: Array, twist: Array, away: Array, is_free: Array, out: Array) -> None:
    """`J⁺ twist + (I − J⁺J) away` for the free joints, damping only small singular values."""
    n = len(away)
    columns, axes = jacobian.copy(), np.zeros((n, n))
    for j in range(n):
        axes[j, j] = 1.0
        if is_free[j]:
            out[j] = 0.0
    _orthogonalise(columns, axes)
    for k in range(n):
        square = along = spare = 0.0
        for i in range(6):
            square += columns[i, k] ** 2
            along += columns[i, k] * twist[i]
        for j in range(n):
            spare += axes[j, k] * away[j] if is_free[j] else 0.0
        amount = along / max(square, _SINGULAR**2) if square > 1e-14 else spare
        for j in range(n):
            if is_free[j]:
                out[j] += amount * axes[j, k]


@njit(cache=True, error_model="numpy")
def _orthogonalise(columns: Array, axes: Array) -> None:
    """Jacobi's SVD: rotate pairs of columns until `columns` is U·Σ, and `axes` is V."""
    n = columns.shape[1]
    for _ in range(30):
        is_done = True
        for a in range(n - 1):
            for b in range(a + 1, n):
                aa = bb = ab = 0.0
                for i in range(6):
                    aa += columns[i, a] ** 2
                    bb += columns[i, b] ** 2
                    ab += columns[i, a] * columns[i, b]
                if ab * ab <= 1e-22 * aa * bb or min(aa, bb) < 1e-26:
                    continue
                is_done = False
                ratio = (bb - aa) / (2 * ab)
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                for matrix in (columns, axes):
                    for i in range(len(matrix)):
                        first, second = matrix[i, a], matrix[i, b]
                        matrix[i, a] = cosine * (first - tangent * second)
                        matrix[i, b] = cosine * (tangent * first + second)
        if is_done:
            break
