"""Rays against triangles, shaded by one lamp that casts shadows.

Rays from one eye, or towards one distant lamp, are points of a plane. They are sorted into a grid
there, so that each triangle meets only those near it.
"""

import numpy as np
from numba import njit

from pbvs_ros.geometry.se3 import Array

_AMBIENT, _FILL, _DIRECT, _GLOSS = 0.25, 0.2, 0.6, 25.0
_NEAR = 0.001  # a triangle that comes closer to the camera is left out
_LAMP = np.array([-0.45, -0.65, -0.6]) / np.linalg.norm([-0.45, -0.65, -0.6])  # towards it
_LAMP_AXES = np.vstack([np.linalg.svd(_LAMP[None])[2][1:], _LAMP])


def cast(points: Array, faces: Array, rays: Array) -> tuple[Array, Array, Array]:
    """For each ray `(x/z, y/z)`: the face that it meets or -1, the depth, and the light there.

    `points` are in the optical frame, as is the lamp. The light is a diffuse factor and a gloss.
    """
    nearness = 1 / np.where(points[:, 2:] > _NEAR, points[:, 2:], np.nan)
    met, heights = _highest(np.hstack([points[:, :2] * nearness, nearness]), faces, rays)
    depths = np.divide(1, heights, out=np.full(len(rays), np.inf), where=met >= 0)
    light, lit, places = _shade(points, faces, rays, met, depths)
    tops = _highest(points @ _LAMP_AXES.T, faces, np.ascontiguousarray(places[:, :2]))[1]
    light[lit[tops > places[:, 2] + 1e-6], 1:] = 0
    return met, depths, np.column_stack([light[:, 0] + light[:, 1], light[:, 2]])


@njit(cache=True, nogil=True, error_model="numpy")
def _highest(corners: Array, faces: Array, places: Array) -> tuple[Array, Array]:
    """The highest face over each place `(x, y)`, and its height. Corners are `(x, y, height)`."""
    count = len(places)
    met, heights = np.full(count, -1), np.full(count, -np.inf)
    left, right, top, bottom = np.inf, -np.inf, np.inf, -np.inf
    for i in range(count):
        left, right = min(left, places[i, 0]), max(right, places[i, 0])
        top, bottom = min(top, places[i, 1]), max(bottom, places[i, 1])
    side = int(np.sqrt(count) / 2) + 1
    across, down = side / (right - left + 1e-9), side / (bottom - top + 1e-9)
    cells, starts = np.empty(count, np.int64), np.zeros(side * side + 2, np.int64)
    for i in range(count):
        cells[i] = int((places[i, 1] - top) * down) * side + int((places[i, 0] - left) * across)
        starts[cells[i] + 2] += 1
    for cell in range(1, len(starts)):
        starts[cell] += starts[cell - 1]
    order = np.empty(count, np.uint64)
    for i in range(count):
        order[starts[cells[i] + 1]] = i
        starts[cells[i] + 1] += 1
    for face in range(len(faces) if count else 0):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        x, y, z = corners[a, 0], corners[a, 1], corners[a, 2]
        bx, by, bz = corners[b, 0] - x, corners[b, 1] - y, corners[b, 2] - z
        cx, cy, cz = corners[c, 0] - x, corners[c, 1] - y, corners[c, 2] - z
        scale = 1 / (bx * cy - by * cx)
        first, last = (x + min(0, bx, cx) - left) * across, (x + max(0, bx, cx) - left) * across
        upper, lower = (y + min(0, by, cy) - top) * down, (y + max(0, by, cy) - top) * down
        if not (np.isfinite(scale) and min(last, lower) >= 0 and max(first, upper) < side):
            continue
        for row in range(int(max(upper, 0)), int(min(lower, side - 1)) + 1):
            begin, end = row * side + int(max(first, 0)), row * side + int(min(last, side - 1))
            for k in range(np.uint64(starts[begin]), np.uint64(starts[end + 1])):
                i = order[k]
                dx, dy = places[i, 0] - x, places[i, 1] - y
                p, q = (dx * cy - dy * cx) * scale, (bx * dy - by * dx) * scale
                if min(p, q, 1 - p - q) >= -1e-9 and z + p * bz + q * cz > heights[i]:
                    met[i], heights[i] = face, z + p * bz + q * cz
    return met, heights


@njit(cache=True, nogil=True, error_model="numpy")
def _shade(
    points: Array, faces: Array, rays: Array, met: Array, depths: Array
) -> tuple[Array, Array, Array]:
    """Each ray's indirect, direct and glossy light; which face the lamp; and where, in its axes."""
    light, lit, places = np.zeros((len(rays), 3)), np.empty_like(met), np.empty((len(rays), 3))
    count, normal, known = 0, np.zeros(3), -1
    for i in range(len(rays)):
        if met[i] < 0:
            continue
        if met[i] != known:
            known = met[i]
            a, b, c = faces[known, 0], faces[known, 1], faces[known, 2]
            for k in range(3):
                p, q = (k + 1) % 3, (k + 2) % 3
                normal[k] = (points[b, p] - points[a, p]) * (points[c, q] - points[a, q])
                normal[k] -= (points[b, q] - points[a, q]) * (points[c, p] - points[a, p])
            size = np.sqrt(normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
            for k in range(3):
                normal[k] /= size
        x, y = rays[i, 0], rays[i, 1]
        length = np.sqrt(x * x + y * y + 1)
        facing = -(normal[0] * x + normal[1] * y + normal[2]) / length
        direct = normal[0] * _LAMP[0] + normal[1] * _LAMP[1] + normal[2] * _LAMP[2]
        light[i, 0] = _AMBIENT + _FILL * abs(facing)
        if direct * facing > 0:
            mirrored = 2 * direct * facing + (_LAMP[0] * x + _LAMP[1] * y + _LAMP[2]) / length
            light[i, 1], light[i, 2] = _DIRECT * abs(direct), _GLOSS * max(mirrored, 0.0) ** 16
            for k in range(3):
                along = _LAMP_AXES[k, 0] * x + _LAMP_AXES[k, 1] * y + _LAMP_AXES[k, 2]
                places[count, k] = depths[i] * along
            lit[count] = i
            count += 1
    return light, lit[:count], places[:count]
