"""The depths of the reference view's points, from a few other views whose poses are refined too."""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.epipolar.algebra import displace
from pbvs_ros.estimation.epipolar.two_view import MANY_POINTS, transfer
from pbvs_ros.geometry.se3 import Array

_OUTLIER = 9.0  # squared standard deviations at which an error counts half


class DepthPrior:
    """Points lie near some plane, whose inverse depth along a ray r is about `plane · r`.

    `tilt` is the deviation of its slope, and `relief` that of a point's height above it, as a share
    of the points' spread. Images cannot give the scale, so the mean is held where it is.
    """

    def __init__(self, rays: Array, plane: Array, tilt: float, relief: float) -> None:
        self.mean = np.maximum(rays @ plane, 0.1 * np.linalg.norm(plane))
        self.nearness = float(self.mean.mean())
        slopes = rays - rays.mean(axis=0)
        heights = np.eye(len(rays)) - (1 - 1e-4) / len(rays)
        heights *= relief**2 * (slopes.var(axis=0).sum() + 1e-6)
        covariance = self.nearness**2 * (tilt**2 * slopes @ slopes.T + heights)
        self.variances = covariance.diagonal().copy()
        self.precision = np.linalg.inv(covariance)


@dataclass(frozen=True, eq=False)
class Structure:
    """Inverse depths with their variances, and the views' poses.

    `squares` are the rays' squared errors, and `misfit` their robust mean over `freedom` degrees of
    freedom. `prior_cost` is the depths' squared Mahalanobis distance from the `prior`. Over a ray's
    variance, `gains` are how much the views say of each depth, against what the prior does.
    """

    poses: Array
    inverse_depths: Array
    variances: Array
    misfit: float
    freedom: int
    squares: Array
    prior: DepthPrior
    prior_cost: float
    gains: Array

    def costs(self, variance: float) -> tuple[float, float]:
        """Two parts of −2 log of the chance of the views, by Laplace's method.

        The first is the misfit and the prior's cost. The second charges for how far the views
        narrow the depths down, since a shape with more freedom fits anything better.
        """
        misfit = _OUTLIER * np.log1p(self.squares / (_OUTLIER * variance)).sum()
        return float(misfit + self.prior_cost), float(np.log1p(self.gains / variance).sum())


def adjust(
    rays: Array, seen: Array, poses: Array, rho: Array, prior: DepthPrior, variance: float
) -> Structure:
    """Bundle adjustment of k poses and n inverse depths. `seen` is k×n×2, and NaN where unseen.

    It minimises the sum of `Structure.costs`. Without the second, many points would always prefer a
    longer baseline with less relief, and turn the cameras to make up for it.
    """
    is_seen = np.isfinite(seen[..., 0])
    views, reach = len(poses), 0.3 * prior.nearness
    unknowns = 6 * views + is_seen.any(axis=0).sum() - 1
    freedom, spread = max(2 * is_seen.sum() - unknowns, 1), np.inf
    for iteration in range(15):
        expected, by_pose, by_depth = transfer(poses, rays, rho)
        residuals = np.where(is_seen[..., None], seen - expected, 0.0)
        squares = (residuals**2).sum(axis=2)
        spread = min(spread, max(variance, float(np.median(squares[is_seen]))))
        weights = is_seen / (1 + squares / (_OUTLIER * spread)) / spread
        curvatures = (weights * (by_depth**2).sum(axis=2)).sum(axis=0)
        weighted = by_pose * weights[..., None, None]
        rows = weighted.reshape(views, -1, 6).transpose(0, 2, 1)
        blocks = rows @ by_pose.reshape(views, -1, 6) + 1e-3 * np.eye(6)
        pulls = rows @ residuals.reshape(views, -1, 1)
        if len(rays) >= MANY_POINTS:
            # What is left of a depth's variance adds to the error, in proportion to the baseline.
            doubts = np.repeat(1 / (prior.precision.diagonal() + curvatures) / rho, 2)
            blurred, by_shift = rows[:, :3] * doubts, by_pose.reshape(views, -1, 6)[..., :3]
            pulls[:, :3] -= blurred @ by_depth.reshape(views, -1, 1)
            blocks[:, :3, :3] += (blurred / np.repeat(rho, 2)) @ by_shift
        blocks = np.linalg.inv(blocks)
        coupling = (by_depth[:, :, None] @ weighted)[:, :, 0]
        carried = coupling @ blocks  # the poses are eliminated: Schur's complement
        normal = prior.precision + np.diag(curvatures)
        normal -= np.hstack(list(carried)) @ np.hstack(list(coupling)).T
        gradient = (weights * (by_depth * residuals).sum(axis=2)).sum(axis=0)
        gradient += prior.precision @ (prior.mean - rho) - (carried @ pulls).sum(axis=0)[:, 0]
        change = np.linalg.solve(normal, gradient)
        gain = change @ gradient + (pulls * (blocks @ pulls)).sum()
        if iteration and gain < 0.01 * freedom + 0.05:
            break
        change = change.clip(np.maximum(-reach, 0.01 * prior.nearness - rho), reach)
        steps = (blocks @ (pulls - (change @ coupling)[..., None]))[..., 0]
        steps /= np.maximum(1.0, 3 * np.abs(steps[:, 3:]).max(axis=1, keepdims=True))
        poses = np.array([displace(pose, step) for pose, step in zip(poses, steps, strict=True)])
        scale = prior.nearness / (rho + change).mean()  # which the limits may have changed
        rho = scale * (rho + change)
        poses[:, :3, 3] /= scale
    misfit = float(np.minimum(squares, _OUTLIER * spread).sum() / freedom)
    prior_cost = float((rho - prior.mean) @ prior.precision @ (rho - prior.mean))
    variances = np.linalg.inv(normal).diagonal().clip(0)
    gains = (is_seen * (by_depth**2).sum(axis=2)).sum(axis=0) / prior.precision.diagonal()
    return Structure(poses, rho, variances, misfit, freedom, squares, prior, prior_cost, gains)
