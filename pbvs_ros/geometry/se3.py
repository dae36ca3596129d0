"""Rigid motions as 4×4 matrices.

`a_M_b` is the pose of frame b in frame a, so `a_M_c = a_M_b @ b_M_c`. Twists are `[v, ω]` and
quaternions `xyzw`.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


def skew(v: Array) -> Array:
    """The matrix `[v]×`, for which `[v]× @ u` is the cross product."""
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rotation_from_quaternion(xyzw: ArrayLike) -> Array:
    """The rotation matrix of a non-zero quaternion of any length."""
    x, y, z, w = np.asarray(xyzw, float).tolist()
    s = 2.0 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
        ]
    )


def quaternion(rotation: Array) -> Array:
    """The unit quaternion, with w ≥ 0, of a rotation or of a pose's rotation."""
    (a, b, c), (d, e, f), (g, h, i) = rotation[:3, :3].tolist()
    # Each row is a multiple of the quaternion; the one with the largest pivot is accurate.
    rows = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    row = rows[max(range(4), key=lambda k: rows[k][k])]
    return np.array(row) / math.copysign(math.hypot(*row), row[3])


def exp_rotation(theta_u: Array) -> Array:
    """The rotation matrix of an angle-axis vector."""
    x, y, z = theta_u.tolist()
    angle = math.hypot(x, y, z)
    k = math.sin(angle / 2) / angle if angle > 1e-12 else 0.5
    return rotation_from_quaternion((k * x, k * y, k * z, math.cos(angle / 2)))


def log_rotation(rotation: Array) -> Array:
    """The angle-axis vector of a rotation or of a pose's rotation; accurate at 0 and at π."""
    q = quaternion(rotation)
    sine = math.hypot(*q[:3])
    return q[:3] * (2 * math.atan2(sine, q[3]) / sine if sine > 1e-12 else 2.0)


def left_jacobian(theta_u: Array) -> Array:
    """`J` such that `exp(θu + δ) ≈ exp(J δ) exp(θu)`."""
    angle = math.hypot(*theta_u)
    k = skew(theta_u)
    if angle < 1e-4:
        return np.eye(3) + k / 2 + k @ k / 6
    first, second = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    return np.eye(3) + first * k + second * k @ k


def compose(rotation: Array, xyz: ArrayLike) -> Array:
    """The pose with this rotation matrix and translation."""
    a_M_b = np.eye(4)
    a_M_b[:3, :3] = rotation
    a_M_b[:3, 3] = xyz
    return a_M_b


def pose(xyz: ArrayLike, quaternion_xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0)) -> Array:
    """The pose with this translation and quaternion."""
    return compose(rotation_from_quaternion(quaternion_xyzw), xyz)


def inverse(a_M_b: Array) -> Array:
    """`b_M_a`."""
    rotation = a_M_b[:3, :3].T
    return compose(rotation, -rotation @ a_M_b[:3, 3])


def transform(a_M_b: Array, b_points: Array) -> Array:
    """Points of frame b, one a row, in frame a."""
    return b_points @ a_M_b[:3, :3].T + a_M_b[:3, 3]


def adjoint(a_M_b: Array) -> Array:
    """The 6×6 matrix that turns frame b's twist into that of frame a, rigidly joined to it."""
    rotation = a_M_b[:3, :3]
    result = rotate_twice(rotation)
    result[:3, 3:] = skew(a_M_b[:3, 3]) @ rotation
    return result


def rotate_twice(rotation: Array) -> Array:
    """The 6×6 matrix that rotates both halves of a twist and leaves its origin."""
    result = np.zeros((6, 6))
    result[:3, :3] = result[3:, 3:] = rotation
    return result


def plus(a_M_b: Array, step: Array) -> Array:
    """Frame b, shifted by `step[:3]` and turned about its origin by `step[3:]`, in a's axes."""
    return compose(exp_rotation(step[3:6]) @ a_M_b[:3, :3], a_M_b[:3, 3] + step[:3])


def minus(a_M_b: Array, a_M_c: Array) -> Array:
    """The step for which `plus(a_M_c, step)` is `a_M_b`."""
    turn = log_rotation(a_M_b[:3, :3] @ a_M_c[:3, :3].T)
    return np.concatenate([a_M_b[:3, 3] - a_M_c[:3, 3], turn])


def magnitudes(step: Array) -> tuple[float, float]:
    """The lengths of the linear and the angular half of a twist or a step."""
    return math.hypot(*step[:3]), math.hypot(*step[3:6])


def separation(a_M_b: Array, a_M_c: Array) -> tuple[float, float]:
    """The distance in metres and the angle in radians between two poses."""
    return magnitudes(minus(a_M_b, a_M_c))


def saturate(twist: Array, max_linear: float, max_angular: float) -> Array:
    """`twist` scaled down, as a whole so that its direction stays, to both speed limits."""
    linear, angular = magnitudes(twist)
    return twist / max(1.0, linear / max_linear, angular / max_angular)
