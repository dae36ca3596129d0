"""Vectors and poses as tuples, which a kernel keeps in registers."""

import math
from typing import TypeAlias

from pbvs_ros.geometry.jit import helper
from pbvs_ros.geometry.se3 import Array

Vector: TypeAlias = tuple[float, float, float]
Pose: TypeAlias = tuple[Vector, Vector, Vector, Vector]  # a rotation's rows, and a translation


@helper
def read(table: Array, row: int, column: int) -> Vector:
    return table[row, column], table[row, column + 1], table[row, column + 2]


@helper
def write(table: Array, row: int, column: int, a: Vector) -> None:
    table[row, column], table[row, column + 1], table[row, column + 2] = a


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """`a + factor b`."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@helper
def length(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@helper
def rotate(pose: Pose, a: Vector) -> Vector:
    return dot(pose[0], a), dot(pose[1], a), dot(pose[2], a)


@helper
def unrotate(pose: Pose, a: Vector) -> Vector:
    return plus(plus(times(a[0], pose[0]), a[1], pose[1]), a[2], pose[2])


@helper
def transform(pose: Pose, a: Vector) -> Vector:
    return plus(pose[3], 1.0, rotate(pose, a))


@helper
def compose(a: Pose, b: Pose) -> Pose:
    return unrotate(b, a[0]), unrotate(b, a[1]), unrotate(b, a[2]), transform(a, b[3])


@helper
def invert(pose: Pose) -> Pose:
    x, y, z, t = pose
    return (
        (x[0], y[0], z[0]),
        (x[1], y[1], z[1]),
        (x[2], y[2], z[2]),
        times(-1.0, unrotate(pose, t)),
    )


@helper
def turn(axis: Vector, through: Vector, angle: float) -> Pose:
    """The rotation about a unit `axis` that passes `through` a point: Rodrigues' formula."""
    x, y, z = axis
    s, c = math.sin(angle), math.cos(angle)
    first = plus((c, -s * z, s * y), (1 - c) * x, axis)
    second = plus((s * z, c, -s * x), (1 - c) * y, axis)
    third = plus((-s * y, s * x, c), (1 - c) * z, axis)
    moved = dot(first, through), dot(second, through), dot(third, through)
    return first, second, third, plus(through, -1.0, moved)
