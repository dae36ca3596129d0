"""The depths of the reference view's points, from a few other views whose poses are refined too."""

from dataclasses import dataclass

import cv2
import numpy as np

from pbvs_ros.estimation.epipolar.algebra import displace
from pbvs_ros.estimation.epipolar.two_view import transfer
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_RELIEF = 0.2  # doubt of a point's height above the plane, as a share of the points' spread


class DepthPrior:
    """Points lie near some plane, whose inverse depth along a ray r is about `plane · r`.

    `tilt` is the doubt of its slope. Images cannot give the scale, so the mean is held where it is.
    """

    def __init__(self, rays: Array, plane: Array, tilt: float) -> None:
        self.mean = np.maximum(rays @ plane, 0.1 * np.linalg.norm(plane))
        self.nearness = float(self.mean.mean())
        slopes = rays - rays.mean(axis=0)
        relief = np.eye(len(rays)) - (1 - 1e-4) / len(rays)
        relief *= _RELIEF**2 * (slopes.var(axis=0).sum() + 1e-6)
        covariance = self.nearness**2 * (tilt**2 * slopes @ slopes.T + relief)
        self.variances = covariance.diagonal().copy()
        self.precision = np.linalg.inv(covariance)


@dataclass(frozen=True, eq=False)
class Structure:
    """Inverse depths with their variances, and the views' poses.

    `misfit` is the robust mean squared error of a ray, over `freedom` degrees of freedom, and
    `surprise` the cost in the prior.
    """

    poses: Array
    inverse_depths: Array
    variances: Array
    misfit: float
    freedom: int
    surprise: float


def adjust(
    rays: Array, seen: Array, poses: Array, rho: Array, prior: DepthPrior, variance: float
) -> Structure:
    """Bundle adjustment of k poses and n inverse depths. `seen` is k×n×2, and NaN where unseen."""
    is_seen = np.isfinite(seen[..., 0])
    views = len(poses)
    unknowns = 6 * views + is_seen.any(axis=0).sum() - 1
    freedom = max(2 * is_seen.sum() - unknowns, 1)
    for iteration in range(15):
        expected, by_pose, by_depth = transfer(poses, rays, rho)
        residuals = np.where(is_seen[..., None], seen - expected, 0.0)
        squares = (residuals**2).sum(axis=2)
        spread = max(variance, float(np.median(squares[is_seen])))
        weights = is_seen / (1 + squares / (9 * spread)) / spread
        weighted = by_pose * weights[..., None, None]
        rows = weighted.reshape(views, -1, 6).transpose(0, 2, 1)
        blocks = np.linalg.inv(rows @ by_pose.reshape(views, -1, 6) + 1e-3 * np.eye(6))
        pulls = rows @ residuals.reshape(views, -1, 1)
        coupling = (by_depth[:, :, None] @ weighted)[:, :, 0]
        carried = coupling @ blocks  # the poses are eliminated: Schur's complement
        normal = prior.precision + np.diag((weights * (by_depth**2).sum(axis=2)).sum(axis=0))
        normal -= np.hstack(list(carried)) @ np.hstack(list(coupling)).T
        gradient = (weights * (by_depth * residuals).sum(axis=2)).sum(axis=0)
        gradient += prior.precision @ (prior.mean - rho) - (carried @ pulls).sum(axis=0)[:, 0]
        change = np.linalg.solve(normal, gradient)
        change *= min(1.0, 0.3 * prior.nearness / (np.abs(change).max() + 1e-12))
        steps = (blocks @ (pulls - (change @ coupling)[..., None]))[..., 0]
        if iteration and change @ gradient + (steps * pulls[..., 0]).sum() < 0.01 * freedom + 0.05:
            break
        steps /= np.maximum(1.0, 3 * np.abs(steps[:, 3:]).max(axis=1, keepdims=True))
        poses = np.array([displace(pose, step) for pose, step in zip(poses, steps, strict=True)])
        rho = np.maximum(rho + change, 0.01 * prior.nearness)
    misfit = float(np.minimum(squares, 9 * spread).sum() / freedom)
    surprise = float((rho - prior.mean) @ prior.precision @ (rho - prior.mean))
    variances = np.linalg.inv(normal).diagonal().clip(0)
    return Structure(poses, rho, variances, misfit, freedom, surprise)


def decompose(rays: Array, seen: Array, nearness: float) -> list[tuple[Array, Array]]:
    """The poses and inverse depths that the homography between two views allows: two at most."""
    known = np.isfinite(seen[:, 0])
    method = cv2.RANSAC if known.sum() > 8 else 0
    homography, _ = cv2.findHomography(rays[known, :2], seen[known], method, 0.01)
    if homography is None or not np.isfinite(homography).all():
        return []
    solutions = []
    _, rotations, shifts, normals = cv2.decomposeHomographyMat(homography, np.eye(3))
    for rotation, shift, normal in zip(rotations, shifts, normals, strict=True):
        rho = rays @ normal.ravel()
        if rho.mean() > 0 and (rho[known] > 0).all() and np.isfinite(shift).all():
            scale = nearness / rho.mean()
            pose = se3.inverse(se3.compose(rotation, shift.ravel() / scale))
            solutions.append((pose, np.maximum(scale * rho, 0.01 * nearness)))
    return solutions
