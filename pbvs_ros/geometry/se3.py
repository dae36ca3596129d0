"""Rigid motions as 4×4 matrices.

`a_M_b` is the pose of frame b in frame a, so `a_M_c = a_M_b @ b_M_c`. Twists are `[v, ω]` and
quaternions `xyzw`. The arithmetic is in `se3_core`, on plain floats: at these sizes, each NumPy
call costs more than the work that it does.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pbvs_ros.geometry import se3_core as core

Array: TypeAlias = NDArray[Any]


def skew(v: Array) -> Array:
    """The matrix `[v]×`, for which `[v]× @ u` is the cross product."""
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rotation_from_quaternion(xyzw: ArrayLike) -> Array:
    """The rotation matrix of a non-zero quaternion of any length."""
    return np.array(core.rotation(*np.asarray(xyzw, float).tolist()))


def quaternion(rotation: Array) -> Array:
    """The unit quaternion, with w ≥ 0, of a rotation or of a pose's rotation."""
    return np.array(core.quaternion(rotation.tolist()))


def exp_rotation(theta_u: Array) -> Array:
    """The rotation matrix of an angle-axis vector."""
    return np.array(core.exp(*theta_u.tolist()))


def log_rotation(rotation: Array) -> Array:
    """The angle-axis vector of a rotation or of a pose's rotation; accurate at 0 and at π."""
    return np.array(core.log(rotation.tolist()))


def left_jacobian(theta_u: Array) -> Array:
    """`J` such that `exp(θu + δ) ≈ exp(J δ) exp(θu)`."""
    return np.array(core.left_jacobian(*theta_u.tolist()))


def compose(rotation: Array, xyz: ArrayLike) -> Array:
    """The pose with this rotation matrix and translation."""
    a_M_b = np.eye(4)
    a_M_b[:3, :3] = rotation
    a_M_b[:3, 3] = xyz
    return a_M_b


def pose(xyz: ArrayLike, quaternion_xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0)) -> Array:
    """The pose with this translation and quaternion."""
    top, middle, bottom = core.rotation(*np.asarray(quaternion_xyzw, float).tolist())
    x, y, z = np.asarray(xyz, float).tolist()
    return from_rows(((*top, x), (*middle, y), (*bottom, z)))


def inverse(a_M_b: Array) -> Array:
    """`b_M_a`."""
    (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = a_M_b.tolist()
    u, v, w = -a * x - d * y - g * z, -b * x - e * y - h * z, -c * x - f * y - i * z
    return from_rows(((a, d, g, u), (b, e, h, v), (c, f, i, w)))


def transform(a_M_b: Array, b_points: Array) -> Array:
    """Points of frame b, one a row, in frame a."""
    return b_points @ a_M_b[:3, :3].T + a_M_b[:3, 3]


def adjoint(a_M_b: Array) -> Array:
    """The 6×6 matrix that turns frame b's twist into that of frame a, rigidly joined to it."""
    rotation = a_M_b[:3, :3]
    result = rotate_twice(rotation)
    result[:3, 3:] = skew(a_M_b[:3, 3]) @ rotation
    return result


def carry(a_M_b: Array, twist: Array) -> Array:
    """`adjoint(a_M_b) @ twist`."""
    rows, (linear, angular) = a_M_b.tolist(), twist.reshape(2, 3).tolist()
    (u, v, w), (a, b, c) = core.rotate(rows, linear), core.rotate(rows, angular)
    x, y, z = rows[0][3], rows[1][3], rows[2][3]
    return np.array((u + y * c - z * b, v + z * a - x * c, w + x * b - y * a, a, b, c))


def rotate_twice(rotation: Array) -> Array:
    """The 6×6 matrix that rotates both halves of a twist and leaves its origin."""
    result = np.zeros((6, 6))
    result[:3, :3] = result[3:, 3:] = rotation
    return result


def plus(a_M_b: Array, step: Array) -> Array:
    """Frame b, shifted by `step[:3]` and turned about its origin by `step[3:]`, in a's axes."""
    return from_rows(core.plus(a_M_b.tolist(), step.tolist()))


def minus(a_M_b: Array, a_M_c: Array) -> Array:
    """The step for which `plus(a_M_c, step)` is `a_M_b`."""
    return np.array(core.minus(a_M_b.tolist(), a_M_c.tolist()))


def magnitudes(step: Array) -> tuple[float, float]:
    """The lengths of the linear and the angular half of a twist or a step."""
    parts = step.tolist()
    return math.hypot(*parts[:3]), math.hypot(*parts[3:6])


def separation(a_M_b: Array, a_M_c: Array) -> tuple[float, float]:
    """The distance in metres and the angle in radians between two poses."""
    return magnitudes(minus(a_M_b, a_M_c))


def overspeed(twist: Array, max_linear: float, max_angular: float) -> float:
    """The factor, at least 1, by which `twist` exceeds the speed limits."""
    linear, angular = magnitudes(twist)
    return max(1.0, linear / max_linear, angular / max_angular)


def saturate(twist: Array, max_linear: float, max_angular: float) -> Array:
    """`twist` scaled down, as a whole so that its direction stays, to both speed limits."""
    return twist / overspeed(twist, max_linear, max_angular)


def from_rows(rows: core.Rows) -> Array:
    """The pose whose top three rows these are."""
    top, middle, bottom = rows
    return np.array((*top, *middle, *bottom, 0.0, 0.0, 0.0, 1.0)).reshape(4, 4)
