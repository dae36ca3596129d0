"""The signed distance between two convex pieces, by Gilbert, Johnson and Keerthi's algorithm.

`shapes` is a pair of arrays: a table with a row for each piece, and all their points. A piece is
the hull of its points, swept by a disc and then by a ball. `pose` moves piece `a` into the frame of
piece `b`, and a normal points from `b` to `a`. Every distance is the gap along a normal, so it is
never more than the true one, however early a search ends.

It is ours and not Coal's for two reasons. A pair of boxes takes 0.9 µs with its kinematics, where a
call of Coal from Python takes 2.3 µs without. And the check of a stop needs `gap` along a given
normal, for every pair and moment, inside a kernel that cannot call Coal.
"""

import math
from typing import TypeAlias

import numpy as np

from pbvs_ros.geometry.jit import helper
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.collision import vectors as v
from pbvs_ros.motion.collision.vectors import Pose, Vector

Shapes: TypeAlias = tuple[Array, Array]
CENTRE, RADIUS, BALL, DISC, AXIS, BODY, FIRST, END = 0, 3, 4, 5, 6, 9, 10, 11  # the table's columns

_PRECISION = 1e-8  # metres
_TOUCHING = 1e-5  # metres, below which the nearest points give no direction
_APART = 0.005  # metres to which pieces that overlap are parted, to find a better normal
_MOST_STEPS = 48


@helper
def gap(shapes: Shapes, a: int, b: int, pose: Pose, normal: Vector) -> float:
    """Between the planes across `normal` that touch the two pieces."""
    difference, _ = _support(shapes, a, b, pose, normal)
    return v.dot(normal, difference) - shapes[0][a, BALL] - shapes[0][b, BALL]


@helper
def nearest(
    shapes: Shapes, a: int, b: int, pose: Pose, guess: Vector
) -> tuple[float, Vector, Vector]:
    """The distance, the normal, and the nearest point of `a` in its own frame, before its ball.

    Pieces that overlap have a negative distance: how far `a` must go along the normal.
    """
    simplex = np.empty((4, 7))
    is_apart, normal, point = _search(shapes, a, b, pose, guess, simplex)
    if is_apart:
        return gap(shapes, a, b, pose, normal), normal, point
    normal, best = guess, gap(shapes, a, b, pose, guess)
    for index in range(27):  # towards the faces, edges and corners of a cube
        way = index % 3 - 1.0, index // 3 % 3 - 1.0, index // 9 - 1.0
        if index != 13:
            way = v.times(1 / v.length(way), way)
            distance = gap(shapes, a, b, pose, way)
            if distance > best:
                normal, best = way, distance
    for _ in range(4):
        shift = _APART - best - shapes[0][a, BALL] - shapes[0][b, BALL]
        parted = pose[0], pose[1], pose[2], v.plus(pose[3], shift, normal)
        _, normal, point = _search(shapes, a, b, parted, normal, simplex)
        before, best = best, gap(shapes, a, b, pose, normal)
        if best < before + _PRECISION:
            break
    return best, normal, point


@helper
def _search(
    shapes: Shapes, a: int, b: int, pose: Pose, normal: Vector, simplex: Array
) -> tuple[bool, Vector, Vector]:
    """Whether the pieces are apart without their balls, the best normal, and the point of `a`.

    A row of `simplex` is a point of `a − b`, the point of `a` behind it, and its weight.
    """
    count, distance = 0, math.inf
    best, widest, point = normal, -math.inf, (0.0, 0.0, 0.0)
    for _ in range(_MOST_STEPS):
        difference, own = _support(shapes, a, b, pose, normal)
        if v.dot(normal, difference) > widest:
            best, widest = normal, v.dot(normal, difference)
        if distance - widest < _PRECISION:
            break
        v.write(simplex, count, 0, difference)
        v.write(simplex, count, 3, own)
        count = _reduce(simplex, count)
        closest = closest_own = (0.0, 0.0, 0.0)
        for i in range(count):
            closest = v.plus(closest, simplex[i, 6], v.read(simplex, i, 0))
            closest_own = v.plus(closest_own, simplex[i, 6], v.read(simplex, i, 3))
        if count == 4 or not _TOUCHING < v.length(closest) < distance:
            break
        distance, point = v.length(closest), closest_own
        normal = v.times(1 / distance, closest)
    return widest > _TOUCHING and distance < 1.01 * widest, best, point


@helper
def _reduce(simplex: Array, newest: int) -> int:
    """Keep the face that is nearest to the origin, with its weights. Returns its size.

    That face has the newest point, so the candidates are it with each subset of the others.
    """
    apex, none = v.read(simplex, newest, 0), (0.0, 0.0, 0.0)
    least, chosen, shares = v.dot(apex, apex), 0, none
    for subset in range(1, 1 << newest):
        x = v.plus(v.read(simplex, 0, 0), -1.0, apex) if subset & 1 else none
        y = v.plus(v.read(simplex, 1, 0), -1.0, apex) if subset & 2 else none
        z = v.plus(v.read(simplex, 2, 0), -1.0, apex) if subset & 4 else none
        # The normal equations by Cramer's rule, with a one on the diagonal for an edge left out.
        first = v.dot(x, x) if subset & 1 else 1.0, v.dot(x, y), v.dot(x, z)
        second = first[1], v.dot(y, y) if subset & 2 else 1.0, v.dot(y, z)
        third = first[2], second[2], v.dot(z, z) if subset & 4 else 1.0
        adjugate = v.cross(second, third), v.cross(third, first), v.cross(first, second), none
        determinant = v.dot(first, adjugate[0])
        if determinant > 1e-14 * first[0] * second[1] * third[2]:
            s = v.times(-1 / determinant, v.rotate(adjugate, v.rotate((x, y, z, none), apex)))
            point = v.plus(apex, 1.0, v.unrotate((x, y, z, none), s))
            if min(s) >= 0 and s[0] + s[1] + s[2] <= 1 and v.dot(point, point) < least:
                least, chosen, shares = v.dot(point, point), subset, s
    count = 0
    for i in range(newest + 1):
        if i == newest or chosen & (1 << i):
            for column in range(6):
                simplex[count, column] = simplex[i, column]
            simplex[count, 6] = 1 - shares[0] - shares[1] - shares[2] if i == newest else shares[i]
            count += 1
    return count


@helper
def _support(shapes: Shapes, a: int, b: int, pose: Pose, normal: Vector) -> tuple[Vector, Vector]:
    """The point of `a − b` that is least along `normal`, and the point of `a` behind it."""
    own = _farthest(shapes, a, v.unrotate(pose, v.times(-1.0, normal)))
    return v.plus(v.transform(pose, own), -1.0, _farthest(shapes, b, normal)), own


@helper
def _farthest(shapes: Shapes, piece: int, way: Vector) -> Vector:
    table, points = shapes
    best, most = np.uint64(0), -math.inf  # unsigned, so that no index is tested for wrapping
    for i in range(np.uint64(table[piece, FIRST]), np.uint64(table[piece, END])):
        along = points[i, 0] * way[0] + points[i, 1] * way[1] + points[i, 2] * way[2]
        if along > most:
            best, most = i, along  # type: ignore[assignment]
    point = points[best, 0], points[best, 1], points[best, 2]
    if table[piece, DISC] > 0:
        axis = v.read(table, piece, AXIS)
        across = v.cross(axis, v.cross(way, axis))
        point = v.plus(point, table[piece, DISC] / max(v.length(across), 1e-12), across)
    return point
