"""The pose that best explains a view, by Gauss-Newton on the distances from the epipolar lines.

An error across a line counts in full, as in the paper; one along it, only as far as the point's
depth is known. With no baseline the line shrinks to a point and both count in full, so pure
rotation is no special case.
"""

import math
from typing import NamedTuple

import numpy as np

from pbvs_ros.estimation.epipolar.algebra import displace, invert, offset_between
from pbvs_ros.estimation.epipolar.two_view import LEAST_POINTS, transfer
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_REAL = 30.0  # squared standard deviations at which a baseline is more than noise
_FEW = 2.0  # of n points, an error along a line counts by at least (this / n)²
_MEDIAN = 1.39  # of χ² with two degrees of freedom
_GATE = 4.0  # standard deviations beyond which a point is an outlier
_SLACK = np.eye(6)  # the precision of a pose that nothing holds


class Mode(NamedTuple):
    """A pose near the likelihood's peak, with the gradient and curvature of its logarithm there."""

    pose: Array
    gradient: Array
    information: Array
    inliers: Array  # indices of points
    discounts: Array  # for each inlier, the share of an error along its line that does not count
    variance: float  # of a ray, as this view alone has it
    resolution: Array  # 3×3 precision of the camera's place in the reference, were depths exact

    @property
    def covariance(self) -> Array:
        return invert(self.information + _SLACK)


def find_mode(
    start: Array,
    rays: Array,
    depths: tuple[Array, Array],
    seen: Array,
    variance: float,
    prior_precision: Array | None = None,
) -> Mode | None:
    """Descend from the pose `start`, giving up outliers on the way. None if it does not settle.

    `depths` are the inverse depths and their variances. `seen` is NaN for a point that is not.
    `prior_precision` is that with which the pose is held to `start`.
    """
    index = np.isfinite(seen[:, 0]).nonzero()[0]
    rho, variances = depths
    if len(index) < len(seen):
        rays, seen, rho, variances = rays[index], seen[index], rho[index], variances[index]
    stiffness = _SLACK if prior_precision is None else prior_precision
    pose = start
    pull = np.zeros(6)
    for iteration in range(30):
        expected, by_pose, lines = transfer(pose[None], rays, rho)
        resolution, baseline = _resolve(pose, by_pose, variance)
        # A baseline that may be only noise explains nothing, or noise would feed on itself.
        confidence = max(0.0, 1 - _REAL / (baseline + 1e-9))
        rows, squares, discounts = _whiten(
            seen, expected, by_pose, lines, variances, confidence / variance
        )
        typical = sorted(squares.tolist())[max(len(index) // 2, LEAST_POINTS - 1)] / _MEDIAN
        limit = _GATE**2 * max(variance, typical)
        information, gradient, total = _sum_squares(rows, squares, limit, variance)
        step = invert(information + stiffness).dot(gradient + pull)
        if iteration > 10:  # the weights move too, and can keep it circling
            step *= 0.7 ** (iteration - 10)
        if step.dot(information).dot(step) < 0.3:
            kept = squares < limit
            inliers = index[kept]
            freedom = 2 * len(inliers) - 6
            misfit = typical if freedom > 20 else total / freedom
            return Mode(pose, gradient, information, inliers, discounts[kept], misfit, resolution)
        pose = displace(pose, step / max(1.0, 3 * max(map(abs, step[3:].tolist()))))
        if prior_precision is not None:
            pull = prior_precision.dot(offset_between(pose, start))
    return None


@kernel
def _resolve(pose: Array, by_pose: Array, variance: float) -> tuple[Array, float]:
    """`Mode.resolution`, and the baseline's squared length in standard deviations."""
    normal, row = np.zeros((6, 6)), np.zeros(6)  # of a shift in the reference's axes, and a turn
    for i in range(by_pose.shape[1]):
        for axis in range(2):
            for j in range(3):
                row[j], row[3 + j] = 0.0, by_pose[0, i, axis, 3 + j]
                for k in range(3):
                    row[j] += pose[j, k] * by_pose[0, i, axis, k]
            for j in range(6):
                for k in range(6):
                    normal[j, k] += row[j] * row[k]
    for pivot in range(5, 2, -1):  # the turn is eliminated
        for j in range(pivot):
            for k in range(pivot):
                normal[j, k] -= normal[j, pivot] * normal[pivot, k] / normal[pivot, pivot]
    resolution = np.zeros((3, 3))
    baseline = 0.0
    for j in range(3):
        for k in range(3):
            resolution[j, k] = normal[j, k] / variance
            baseline += pose[j, 3] * resolution[j, k] * pose[k, 3]
    return resolution, baseline


@kernel
def _whiten(
    seen: Array, expected: Array, by_pose: Array, lines: Array, variances: Array, scale: float
) -> tuple[Array, Array, Array]:
    """Each point's 2×7 `[J | r]`, shrunk along its line; its `|r|²`; and its discount.

    `scale · variances` is the variance of its inverse depth over that of a ray.
    """
    count = len(seen)
    rows, squares, discounts = np.empty((count, 2, 7)), np.zeros(count), np.zeros(count)
    for i in range(count):
        u, v = lines[0, i, 0], lines[0, i, 1]
        length = u * u + v * v
        share = max(1 / (1 + scale * variances[i] * length), _FEW * _FEW / (count * count))
        shrink = (1 - math.sqrt(share)) / (length + 1e-30)
        for j in range(7):
            a = by_pose[0, i, 0, j] if j < 6 else seen[i, 0] - expected[0, i, 0]
            b = by_pose[0, i, 1, j] if j < 6 else seen[i, 1] - expected[0, i, 1]
            along = shrink * (a * u + b * v)
            rows[i, 0, j], rows[i, 1, j] = a - along * u, b - along * v
        squares[i] = rows[i, 0, 6] * rows[i, 0, 6] + rows[i, 1, 6] * rows[i, 1, 6]
        discounts[i] = 1 - share
    return rows, squares, discounts


@kernel
def _sum_squares(
    rows: Array, squares: Array, limit: float, variance: float
) -> tuple[Array, Array, float]:
    """`JᵀJ/σ²`, `Jᵀr/σ²` and `rᵀr` over the points whose square is under `limit`."""
    information = np.zeros((6, 6))
    gradient = np.zeros(6)
    total = 0.0
    for i in range(len(rows)):
        for axis in range(2 if squares[i] < limit else 0):
            total += rows[i, axis, 6] * rows[i, axis, 6]
            for j in range(6):
                weighted = rows[i, axis, j] / variance
                gradient[j] += weighted * rows[i, axis, 6]
                for k in range(6):
                    information[j, k] += weighted * rows[i, axis, k]
    return information, gradient, total
