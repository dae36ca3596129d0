"""Growing a rough pose into a match of all the model's points, by refitting on the way out."""

import math

import numpy as np
from numba import njit

from pbvs_ros.geometry.se3 import Array


@njit(cache=True, nogil=True, error_model="numpy")
def grow_matches(
    poses: Array, points: Array, spacings: Array, rays: Array, max_missing: int
) -> tuple[Array, Array]:
    """For each 3×4 pose, the blob of each point (or −1) and the RMS misfit in the target's units.

    Points are taken in order, so they should spread out from those that gave the pose. `spacings`
    are their distances to their nearest neighbours. `poses` are refined in place. The misfit is
    infinite where more than `max_missing` points have no blob.
    """
    matches = np.empty((len(poses), len(points)), np.int64)
    misfits = np.empty(len(poses))
    for h in range(len(poses)):
        pose, match = poses[h], matches[h]
        taken = np.zeros(len(rays), np.uint8)
        found, refit_at = 0, 4
        misfits[h] = np.inf
        for p in range(len(points)):
            x, y, z = _place(pose, points, p)
            match[p], reach = -1, (0.4 * spacings[p] / z) ** 2
            for b in range(len(rays) if z > 0 else 0):
                distance = (rays[b, 0] - x / z) ** 2 + (rays[b, 1] - y / z) ** 2
                if distance < reach and not taken[b]:
                    match[p], reach = b, distance
            if match[p] >= 0:
                taken[match[p]] = 1
                found += 1
            if p + 1 - found > max_missing:
                break
            if found == refit_at or p == len(points) - 1:
                refit_at += 1 + refit_at // 2
                misfit = 0.0
                for _ in range(4):
                    misfit = _gauss_newton(pose, points, rays, match, p + 1)
                if not misfit < 0.15 * spacings[p]:
                    break
                if p == len(points) - 1:
                    misfits[h] = misfit
    return matches, misfits


@njit(cache=True)
def _place(pose: Array, points: Array, p: int) -> tuple[float, float, float]:
    x, y, z = points[p, 0], points[p, 1], points[p, 2]
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3],
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3],
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3],
    )


@njit(cache=True, error_model="numpy")
def _gauss_newton(pose: Array, points: Array, rays: Array, match: Array, count: int) -> float:
    """One damped step on the matched among the first `count` points. Returns the misfit before."""
    system = np.zeros((6, 7))  # the normal equations, with the right-hand side last
    total = used = 0.0
    for p in range(count):
        if match[p] < 0:
            continue
        x, y, z = _place(pose, points, p)
        ax, ay, az = x - pose[0, 3], y - pose[1, 3], z - pose[2, 3]
        for du, dv in ((1.0, 0.0), (0.0, 1.0)):
            dz = -(du * x + dv * y) / z
            miss = z * (du * rays[match[p], 0] + dv * rays[match[p], 1] + dz)
            row = (du, dv, dz, ay * dz - az * dv, az * du - ax * dz, ax * dv - ay * du, miss)
            total, used = total + miss * miss, used + 0.5
            for i in range(6):
                for j in range(7):
                    system[i, j] += row[i] * row[j]
    for i in range(6):
        system[i, i] *= 1.001
    for i in range(6):  # Gauss-Jordan; the matrix is positive definite, so it needs no pivoting
        for k in range(6):
            factor = system[k, i] / system[i, i] if k != i else 0.0
            for j in range(7):
                system[k, j] -= factor * system[i, j]
    for axis in range(3):
        pose[axis, 3] += system[axis, 6] / system[axis, axis]
        angle = system[3 + axis, 6] / system[3 + axis, 3 + axis]
        cosine, sine, i, k = math.cos(angle), math.sin(angle), (axis + 1) % 3, (axis + 2) % 3
        for j in range(3):
            first, second = pose[i, j], pose[k, j]
            pose[i, j], pose[k, j] = cosine * first - sine * second, sine * first + cosine * second
    return math.sqrt(total / used)
