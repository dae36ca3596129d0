"""The arithmetic of SE(3), on plain numbers.

This is its one source. `se3` runs it as Python, on lists, and `kernels` compiles it, on tuples. So
it holds only what both can run, and imports neither NumPy nor Numba. A rotation is given by its
rows, and a pose by its top three rows.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

Rows: TypeAlias = Sequence[Sequence[float]]
Vector: TypeAlias = tuple[float, float, float]


def rotation(x: float, y: float, z: float, w: float) -> Rows:
    """The rotation of a non-zero quaternion of any length."""
    s = 2.0 / (x * x + y * y + z * z + w * w)
    return (
        (1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)),
        (s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)),
        (s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)),
    )


def quaternion(rows: Rows) -> tuple[float, float, float, float]:
    """The unit quaternion, with w ≥ 0, of a rotation or of a pose's rotation."""
    top, middle, bottom = rows[0], rows[1], rows[2]
    a, b, c = top[0], top[1], top[2]
    d, e, f = middle[0], middle[1], middle[2]
    g, h, i = bottom[0], bottom[1], bottom[2]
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
    length = math.copysign(math.sqrt(x * x + y * y + z * z + w * w), w)
    return x / length, y / length, z / length, w / length


def exp(x: float, y: float, z: float) -> Rows:
    """The rotation of an angle-axis vector."""
    angle = math.hypot(math.hypot(x, y), z)
    k = math.sin(angle / 2) / angle if angle > 1e-12 else 0.5
    return rotation(k * x, k * y, k * z, math.cos(angle / 2))


def log(rows: Rows) -> Vector:
    """The angle-axis vector of a rotation. By way of the quaternion, it is accurate at 0 and π."""
    x, y, z, w = quaternion(rows)
    sine = math.sqrt(x * x + y * y + z * z)
    k = 2 * math.atan2(sine, w) / sine if sine > 1e-12 else 2.0
    return k * x, k * y, k * z


def left_jacobian(x: float, y: float, z: float) -> Rows:
    """`I + a·K + b·K²`, where `K = [θu]×`, `a = (1 − cos θ)/θ²` and `b = (θ − sin θ)/θ³`."""
    square = x * x + y * y + z * z
    angle, a, b = math.sqrt(square), 1 / 2, 1 / 6
    if angle >= 1e-4:
        a, b = (1 - math.cos(angle)) / square, (angle - math.sin(angle)) / (angle * square)
    return (
        (1 + b * (x * x - square), b * x * y - a * z, b * x * z + a * y),
        (b * x * y + a * z, 1 + b * (y * y - square), b * y * z - a * x),
        (b * x * z - a * y, b * y * z + a * x, 1 + b * (z * z - square)),
    )


def rotate(rows: Rows, vector: Sequence[float]) -> Vector:
    """A vector through a rotation, or through a pose's rotation."""
    (x, y, z), top, middle, bottom = vector, rows[0], rows[1], rows[2]
    return (
        top[0] * x + top[1] * y + top[2] * z,
        middle[0] * x + middle[1] * y + middle[2] * z,
        bottom[0] * x + bottom[1] * y + bottom[2] * z,
    )


def move(pose: Rows, turn: Rows, shift: Vector) -> Rows:
    """A pose, turned about its own origin and shifted, both in its parent's axes."""
    (a, b, c, x), (d, e, f, y), (g, h, i, z) = pose[0], pose[1], pose[2]
    a, d, g = rotate(turn, (a, d, g))
    b, e, h = rotate(turn, (b, e, h))
    c, f, i = rotate(turn, (c, f, i))
    return (a, b, c, x + shift[0]), (d, e, f, y + shift[1]), (g, h, i, z + shift[2])


def plus(pose: Rows, step: Sequence[float]) -> Rows:
    """A pose, shifted by `step[:3]` and turned by the angle-axis vector `step[3:6]`."""
    return move(pose, exp(step[3], step[4], step[5]), (step[0], step[1], step[2]))


def minus(pose: Rows, origin: Rows) -> tuple[float, ...]:
    """The step for which `plus(origin, step)` is `pose`."""
    (a, b, c, x), (d, e, f, y), (g, h, i, z) = pose[0], pose[1], pose[2]
    turn = rotate(origin, (a, b, c)), rotate(origin, (d, e, f)), rotate(origin, (g, h, i))
    u, v, w = log(turn)
    return x - origin[0][3], y - origin[1][3], z - origin[2][3], u, v, w


def mirror(pose: Rows, centre: Vector, normal: Vector, eye: Vector) -> Rows:
    """The pose of a plane, tilted about its `centre` to the other side of the line of sight.

    `centre` and `normal` are in the pose's own frame, and the `eye` in its parent's.
    """
    (nx, ny, nz), (x, y, z) = rotate(pose, normal), rotate(pose, centre)
    sx, sy, sz = x + pose[0][3] - eye[0], y + pose[1][3] - eye[1], z + pose[2][3] - eye[2]
    # Reflections along the normal and then along the line of sight make this one rotation.
    along = nx * sx + ny * sy + nz * sz + 1e-100
    turn = rotation(ny * sz - nz * sy, nz * sx - nx * sz, nx * sy - ny * sx, along)
    u, v, w = rotate(turn, (x, y, z))
    return move(pose, turn, (x - u, y - v, z - w))
