"""Rigid motions as 4×4 matrices.

`a_M_b` is the pose of frame b in frame a, so `a_M_c = a_M_b @ b_M_c`. Twists are `[v, ω]` and
quaternions `xyzw`. The arithmetic is on plain floats where it can be: at these sizes, each NumPy
call costs more than the work that it does.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
_Rows: TypeAlias = Sequence[Sequence[float]]


def skew(v: Array) -> Array:
    """The matrix `[v]×`, for which `[v]× @ u` is the cross product."""
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rotation_from_quaternion(xyzw: ArrayLike) -> Array:
    """The rotation matrix of a non-zero quaternion of any length."""
    return np.array(_rotation(*np.asarray(xyzw, float).tolist()))


def quaternion(rotation: Array) -> Array:
    """The unit quaternion, with w ≥ 0, of a rotation or of a pose's rotation."""
    return np.array(_quaternion(rotation.tolist()))


def exp_rotation(theta_u: Array) -> Array:
    """The rotation matrix of an angle-axis vector."""
    return np.array(_exp(*theta_u.tolist()))


def log_rotation(rotation: Array) -> Array:
    """The angle-axis vector of a rotation or of a pose's rotation; accurate at 0 and at π."""
    return np.array(_log(rotation.tolist()))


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
    rotation = _rotation(*np.asarray(quaternion_xyzw, float).tolist())
    return _matrix(rotation, *np.asarray(xyz, float).tolist())


def inverse(a_M_b: Array) -> Array:
    """`b_M_a`."""
    (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = a_M_b.tolist()
    shift = -a * x - d * y - g * z, -b * x - e * y - h * z, -c * x - f * y - i * z
    return _matrix(((a, d, g), (b, e, h), (c, f, i)), *shift)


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
    *rows, _ = a_M_b.tolist()
    (u, v, w), (a, b, c) = _times_transposed(twist.reshape(2, 3).tolist(), rows)
    x, y, z = rows[0][3], rows[1][3], rows[2][3]
    return np.array((u + y * c - z * b, v + z * a - x * c, w + x * b - y * a, a, b, c))


def rotate_twice(rotation: Array) -> Array:
    """The 6×6 matrix that rotates both halves of a twist and leaves its origin."""
    result = np.zeros((6, 6))
    result[:3, :3] = result[3:, 3:] = rotation
    return result


def plus(a_M_b: Array, step: Array) -> Array:
    """Frame b, shifted by `step[:3]` and turned about its origin by `step[3:]`, in a's axes."""
    (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = a_M_b.tolist()
    dx, dy, dz, *turn = step.tolist()
    rotation = _times_transposed(_exp(*turn[:3]), ((a, d, g), (b, e, h), (c, f, i)))
    return _matrix(rotation, x + dx, y + dy, z + dz)


def minus(a_M_b: Array, a_M_c: Array) -> Array:
    """The step for which `plus(a_M_c, step)` is `a_M_b`."""
    b, c = a_M_b.tolist(), a_M_c.tolist()
    shift = b[0][3] - c[0][3], b[1][3] - c[1][3], b[2][3] - c[2][3]
    return np.array(shift + _log(_times_transposed(b[:3], c)))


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


def _matrix(rotation: _Rows, x: float, y: float, z: float) -> Array:
    top, middle, bottom = rotation
    return np.array((*top, x, *middle, y, *bottom, z, 0.0, 0.0, 0.0, 1.0)).reshape(4, 4)


def _times_transposed(left: _Rows, right: _Rows) -> _Rows:
    """`L Rᵀ` of the first three columns of each."""
    (a, b, c), (d, e, f), (g, h, i) = right[0][:3], right[1][:3], right[2][:3]
    return [
        (x * a + y * b + z * c, x * d + y * e + z * f, x * g + y * h + z * i)
        for x, y, z, *_ in left
    ]


def _rotation(x: float, y: float, z: float, w: float) -> _Rows:
    s = 2.0 / (x * x + y * y + z * z + w * w)
    return (
        (1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)),
        (s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)),
        (s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)),
    )


def _quaternion(rotation: _Rows) -> tuple[float, float, float, float]:
    (a, b, c), (d, e, f), (g, h, i) = rotation[0][:3], rotation[1][:3], rotation[2][:3]
    # Each of these is a multiple of the quaternion; the one with the largest pivot is accurate.
    largest = max(a, e, i)
    if a + e + i >= largest:
        x, y, z, w = h - f, c - g, d - b, 1 + a + e + i
    elif a == largest:
        x, y, z, w = 1 + a - e - i, b + d, c + g, h - f
    elif e == largest:
        x, y, z, w = b + d, 1 - a + e - i, f + h, c - g
    else:
        x, y, z, w = c + g, f + h, 1 - a - e + i, d - b
    length = math.copysign(math.hypot(x, y, z, w), w)
    return x / length, y / length, z / length, w / length


def _exp(x: float, y: float, z: float) -> _Rows:
    angle = math.hypot(x, y, z)
    k = math.sin(angle / 2) / angle if angle > 1e-12 else 0.5
    return _rotation(k * x, k * y, k * z, math.cos(angle / 2))


def _log(rotation: _Rows) -> tuple[float, float, float]:
    x, y, z, w = _quaternion(rotation)
    sine = math.hypot(x, y, z)
    k = 2 * math.atan2(sine, w) / sine if sine > 1e-12 else 2.0
    return k * x, k * y, k * z
