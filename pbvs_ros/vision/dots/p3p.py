"""Poses that put three model points on three blobs, for every likely choice of blobs.

A search tries thousands of triples. `cv2.solveP3P` takes 17 µs for each, and Grunert's solution,
compiled here, 0.5 µs.
"""

import cmath
import math

import numpy as np

from pbvs_ros.geometry.jit import helper, short_kernel
from pbvs_ros.geometry.se3 import Array

_MAX_SEEDS = 20_000


@short_kernel
def seed_poses(
    points: Array, radii: Array, rays: Array, sizes: Array, neighbours: Array, size_ratio: float
) -> Array:
    """The 3×4 poses for which `points[:3]` lie on three blobs, and `points[3]` near a fourth.

    The second and third blobs are `neighbours` of the first. A blob's size is its semi-major axis
    as a ray's length; times its depth, it must agree with `radii` to within `size_ratio`, up to a
    factor that all share.
    """
    bearings = np.empty((len(rays), 3))
    for i in range(len(rays)):
        norm = math.sqrt(rays[i, 0] ** 2 + rays[i, 1] ** 2 + 1)
        bearings[i, 0], bearings[i, 1] = rays[i, 0] / norm, rays[i, 1] / norm
        bearings[i, 2] = 1 / norm
    model, seen, triangle = np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3))
    _triad(points, model)
    ranges, seeds, count = np.empty((8, 3)), np.empty((_MAX_SEEDS, 3, 4)), 0
    for i in range(len(rays)):
        for j in neighbours[i]:
            for k in neighbours[i]:
                a, b, c = sizes[i] / radii[0], sizes[j] / radii[1], sizes[k] / radii[2]
                if j == k or max(a, b, c) > 2 * size_ratio * min(a, b, c):
                    continue
                for solution in range(_grunert(points, bearings, i, j, k, ranges)):
                    for axis in range(3):
                        triangle[0, axis] = ranges[solution, 0] * bearings[i, axis]
                        triangle[1, axis] = ranges[solution, 1] * bearings[j, axis]
                        triangle[2, axis] = ranges[solution, 2] * bearings[k, axis]
                    ra, rb, rc = a * triangle[0, 2], b * triangle[1, 2], c * triangle[2, 2]
                    if max(ra, rb, rc) > size_ratio * min(ra, rb, rc):
                        continue
                    _triad(triangle, seen)
                    _align(model, points, seen, triangle, seeds[count])
                    if _meets_a_blob(seeds[count], points, rays, i, j, k):
                        count += 1
                        if count == _MAX_SEEDS:
                            return seeds
    return seeds[:count]


@helper
def _grunert(points: Array, bearings: Array, i: int, j: int, k: int, ranges: Array) -> int:
    """Fill `ranges` with distances along three bearings that fit the triangle; return how many."""
    a2 = b2 = c2 = ca = cb = cc = 0.0
    for axis in range(3):
        a2 += (points[1, axis] - points[2, axis]) ** 2
        b2 += (points[0, axis] - points[2, axis]) ** 2
        c2 += (points[0, axis] - points[1, axis]) ** 2
        ca += bearings[j, axis] * bearings[k, axis]
        cb += bearings[i, axis] * bearings[k, axis]
        cc += bearings[i, axis] * bearings[j, axis]
    a, c = a2 / b2, c2 / b2
    m, p = a - c, a + c
    k4 = (m - 1) ** 2 - 4 * c * ca * ca
    k3 = 4 * (m * (1 - m) * cb - (1 - p) * ca * cc + 2 * c * ca * ca * cb)
    k2 = 2 * (m * m - 1 + 2 * (m * cb) ** 2 + 2 * (1 - c) * ca * ca + 2 * (1 - a) * cc * cc)
    k2 -= 8 * p * ca * cb * cc
    k1 = 4 * (-m * (1 + m) * cb + 2 * a * cc * cc * cb - (1 - p) * ca * cc)
    k0 = (1 + m) ** 2 - 4 * a * cc * cc
    count = 0
    for root in _quartic_roots(k3 / k4, k2 / k4, k1 / k4, k0 / k4):
        # Noise splits a double root into a complex pair, so the real part is judged by its fit.
        v = root.real
        if not (v > 0 and root.imag > -1e-6):
            continue
        side = 1 + v * v - 2 * v * cb
        for sign in (-1.0, 1.0):
            u = cc + sign * math.sqrt(max(cc * cc - 1 + c * side, 0.0))
            if u > 0 and abs(u * u + v * v - 2 * u * v * ca - a * side) < 0.06 * a * side:
                first = math.sqrt(b2 / side)
                ranges[count, 0], ranges[count, 1], ranges[count, 2] = first, u * first, v * first
                count += 1
    return count


@helper
def _quartic_roots(a: float, b: float, c: float, d: float) -> tuple[complex, ...]:
    """The roots of `x⁴ + a·x³ + b·x² + c·x + d`, by Ferrari's method."""
    p = b - 3 * a * a / 8
    q = c - a * b / 2 + a * a * a / 8
    r = d - a * c / 4 + a * a * b / 16 - 3 * a * a * a * a / 256
    # The largest real root of the resolvent cubic, which is never negative.
    e, f = -p * p / 12 - r, -p * p * p / 108 + p * r / 3 - q * q / 8
    discriminant = f * f / 4 + e * e * e / 27
    if discriminant >= 0:
        t = np.cbrt(-f / 2 + math.sqrt(discriminant)) + np.cbrt(-f / 2 - math.sqrt(discriminant))
    else:
        scale = math.sqrt(-e / 3)
        t = 2 * scale * math.cos(math.acos(min(max(-f / (2 * scale**3), -1.0), 1.0)) / 3)
    w = math.sqrt(max(2 * (t - p / 3), 1e-18))
    plus = cmath.sqrt(complex(-2 * p - w * w - 2 * q / w, 0.0))
    minus = cmath.sqrt(complex(-2 * p - w * w + 2 * q / w, 0.0))
    right, left = w / 2 - a / 4, -w / 2 - a / 4
    return right + 0.5 * plus, right - 0.5 * plus, left + 0.5 * minus, left - 0.5 * minus


@helper
def _triad(triangle: Array, axes: Array) -> None:
    """Orthonormal rows: along the triangle's first side, across it, and normal to it."""
    along = across = dot = 0.0
    for i in range(3):
        axes[0, i], axes[1, i] = triangle[1, i] - triangle[0, i], triangle[2, i] - triangle[0, i]
        along += axes[0, i] ** 2
        dot += axes[0, i] * axes[1, i]
    for i in range(3):
        axes[1, i] -= dot / along * axes[0, i]
        across += axes[1, i] ** 2
    for i in range(3):
        axes[0, i] /= math.sqrt(along)
        axes[1, i] /= math.sqrt(across)
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        axes[2, i] = axes[0, j] * axes[1, k] - axes[0, k] * axes[1, j]


@helper
def _align(model: Array, points: Array, seen: Array, triangle: Array, pose: Array) -> None:
    """The pose that takes the model's triad and first point to the seen ones."""
    for i in range(3):
        pose[i, 3] = triangle[0, i]
        for j in range(3):
            pose[i, j] = (
                seen[0, i] * model[0, j] + seen[1, i] * model[1, j] + seen[2, i] * model[2, j]
            )
            pose[i, 3] -= pose[i, j] * points[0, j]


@helper
def _meets_a_blob(pose: Array, points: Array, rays: Array, i: int, j: int, k: int) -> bool:
    """Whether the fourth point falls near a blob other than i, j and k."""
    x, y, z = pose[0, 3], pose[1, 3], pose[2, 3]
    for axis in range(3):
        value = points[3, axis]
        x, y, z = x + pose[0, axis] * value, y + pose[1, axis] * value, z + pose[2, axis] * value
    x, y = x / z, y / z
    reach = 0.0
    for m in (i, j, k):
        reach = max(reach, 0.02 * ((rays[m, 0] - x) ** 2 + (rays[m, 1] - y) ** 2))
    for m in range(len(rays)):
        if (rays[m, 0] - x) ** 2 + (rays[m, 1] - y) ** 2 < reach and m != i and m != j and m != k:
            return z > 0
    return False
