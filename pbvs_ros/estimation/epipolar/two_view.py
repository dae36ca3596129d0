"""Where the reference view's points appear in another view.

A point is its ray r in the reference view and its inverse depth ρ there. A camera at (R, p) sees
it along `Rᵀ(r − ρ p)`, which sweeps the epipolar line of `E = [t]× R` as ρ varies.
"""

import math

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

LEAST_POINTS = 4
MANY_POINTS = 12  # that can tell a deep scene from a flat one


@kernel
def breadth(seen: Array) -> float:
    """The variance of the rays across the line that fits them best; 0 if they are too few."""
    count = sx = sy = xx = xy = yy = 0.0
    for i in range(len(seen)):
        x, y = seen[i, 0], seen[i, 1]
        if math.isfinite(x):
            count, sx, sy = count + 1, sx + x, sy + y
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    if count < LEAST_POINTS:
        return 0.0
    xx, xy, yy = xx - sx * sx / count, xy - sx * sy / count, yy - sy * sy / count
    return (xx + yy - math.hypot(xx - yy, 2 * xy)) / (2 * (count - 1))


@kernel
def transfer(poses: Array, rays: Array, inverse_depths: Array) -> tuple[Array, Array, Array]:
    """The points' rays from k poses (k×n×2), and their derivatives by the pose and by ρ.

    `rays` is n×3. A pose is a `reference_M_camera`, and is varied by `displace`.
    """
    shape = len(poses), len(rays), 2
    seen, by_pose, by_depth = np.empty(shape), np.empty((*shape, 6)), np.empty(shape)
    for k in range(len(poses)):
        pose = poses[k]
        bx, by, bz = _turn_back(pose, pose[0, 3], pose[1, 3], pose[2, 3])
        for i in range(len(rays)):
            rho = inverse_depths[i]
            x, y, z = _turn_back(pose, rays[i, 0], rays[i, 1], rays[i, 2])
            near = 1 / max(z - rho * bz, 1e-3)
            x, y, rho = (x - rho * bx) * near, (y - rho * by) * near, rho * near
            seen[k, i, 0], seen[k, i, 1] = x, y
            by_depth[k, i, 0], by_depth[k, i, 1] = (x * bz - bx) * near, (y * bz - by) * near
            across = (-rho, 0.0, x * rho, x * y, -1 - x * x, y)
            down = (0.0, -rho, y * rho, 1 + y * y, -x * y, -x)
            for j in range(6):
                by_pose[k, i, 0, j], by_pose[k, i, 1, j] = across[j], down[j]
    return seen, by_pose, by_depth


@kernel
def tabulate(
    pose: Array, rays: Array, rho: Array, seen: Array, inliers: Array, discounts: Array
) -> tuple[Array, Array]:
    """The `points` and `epipole` of a `Cycle` whose centre is `pose`."""
    points, epipole = np.empty((len(inliers), 7)), np.zeros(3)
    epipole[0], epipole[1], epipole[2] = _turn_back(pose, -pose[0, 3], -pose[1, 3], -pose[2, 3])
    for row in range(len(inliers)):
        i = inliers[row]
        ray = _turn_back(pose, rays[i, 0], rays[i, 1], rays[i, 2])
        for k in range(3):
            points[row, k] = ray[k] + rho[i] * epipole[k]
        points[row, 3], points[row, 6] = rho[i], discounts[row]
        points[row, 4], points[row, 5] = seen[i, 0], seen[i, 1]
    return points, epipole


@kernel
def _turn_back(pose: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """`Rᵀ (x, y, z)`."""
    return (
        pose[0, 0] * x + pose[1, 0] * y + pose[2, 0] * z,
        pose[0, 1] * x + pose[1, 1] * y + pose[2, 1] * z,
        pose[0, 2] * x + pose[1, 2] * y + pose[2, 2] * z,
    )
