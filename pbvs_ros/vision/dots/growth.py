"""Growing a rough pose into a match of all the model's points, by refitting on the way out."""

import math

import numpy as np

from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.jit import helper, short_kernel
from pbvs_ros.geometry.se3 import Array

# As shares of a point's distance to its nearest neighbour:
_REACH = 0.4  # how far from its place its blob may be
_MAX_MISFIT = 0.15  # the misfit at which a pose is given up


@short_kernel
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
            x, y, z = kernels.place(pose, points[p, 0], points[p, 1], points[p, 2], 1.0)
            match[p], reach = -1, (_REACH * spacings[p] / z) ** 2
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
                if not misfit < _MAX_MISFIT * spacings[p]:
                    break
                if p == len(points) - 1:
                    misfits[h] = misfit
    return matches, misfits


@helper
def _gauss_newton(pose: Array, points: Array, rays: Array, match: Array, count: int) -> float:
    """One damped step on the matched among the first `count` points. Returns the misfit before."""
    system = np.zeros((6, 7))  # the normal equations, with the right-hand side last
    total = used = 0.0
    for p in range(count):
        if match[p] < 0:
            continue
        x, y, z = kernels.place(pose, points[p, 0], points[p, 1], points[p, 2], 1.0)
        arm = x - pose[0, 3], y - pose[1, 3], z - pose[2, 3]
        across, down = z * rays[match[p], 0] - x, z * rays[match[p], 1] - y
        kernels.add_residual(system, arm, (1.0, 0.0, -x / z), across)
        kernels.add_residual(system, arm, (0.0, 1.0, -y / z), down)
        total += across * across + down * down
        used += 1
    for i in range(6):
        system[i, i] *= 1.001
    kernels.descend(pose, system)
    return math.sqrt(total / used)
