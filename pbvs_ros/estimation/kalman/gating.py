"""Telling the features that agree on a pose from those that do not."""

from collections.abc import Callable

import numpy as np

from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.estimation.noise import PixelNoise
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.pnp import Fit, Sighting
from pbvs_ros.geometry.se3 import Array

Solver = Callable[[Sighting], list[Fit]]

PATIENCE = 0.5  # seconds without a pose, at the least, after which the last one is no guide
AMBIGUOUS = 9.0  # two poses whose costs differ by fewer variances than this cannot be told apart


def gate(sighting: Sighting, base_M_camera: Array, prior: Estimate, noise: PixelNoise) -> Fit:
    """The fit, in the base frame, of the features that agree to within the noise's tolerance.

    Features are dropped one by one until the rest agree, which three always do.
    """
    while True:
        fit = pnp.refine(sighting, prior.base_M_target, base_M_camera)
        if fit.worst <= noise.tolerance or len(sighting) <= 3:
            return fit
        sighting = sighting.without(_least_expected(sighting, base_M_camera, prior, noise.variance))


def _least_expected(
    sighting: Sighting, base_M_camera: Array, prior: Estimate, variance: float
) -> int:
    """The feature that the others, together with the prior, predict worst."""
    camera_M_base, count = se3.inverse(base_M_camera), len(sighting)
    residuals, jacobian = sighting.linearise(camera_M_base @ prior.base_M_target)
    jacobian = jacobian @ se3.rotate_twice(camera_M_base[:3, :3])
    spread = jacobian @ prior.covariance[:6, :6] @ jacobian.T + variance * np.eye(2 * count)
    weights = np.linalg.inv(spread)
    pulls = (weights @ residuals).reshape(count, 2, 1)
    blocks = weights.reshape(count, 2, count, 2)[range(count), :, range(count)]
    return int((pulls * np.linalg.solve(blocks, pulls)).sum(axis=(1, 2)).argmax())


def solve_robustly(sighting: Sighting, tolerance: float, solve: Solver = pnp.solve) -> list[Fit]:
    """The poses, best first, that fit most of the features, with no prior. May be empty."""
    least = max(4, (len(sighting) + 1) // 2)
    while len(sighting) >= least:
        fits = solve(sighting)
        if not fits or fits[0].worst <= tolerance:
            return fits
        sighting = pnp.without_worst(sighting, fits[0])
    return []


def first_tolerance(sighting: Sighting) -> float:
    """The misfit in pixels that is allowed before the noise has been measured."""
    if not len(sighting):
        return 0.0
    extent = np.ptp(sighting.rays, axis=0).max() * np.abs(sighting.scales).max()
    return max(2.0, 0.02 * float(extent))


def choose(fits: list[Fit], variance: float, guess: Array | None) -> Fit:
    """The best fit; of those that the image cannot tell from it, the nearest to `guess`."""
    if guess is None:
        return fits[0]
    rivals = [fit for fit in fits if fit.cost < fits[0].cost + AMBIGUOUS * variance]
    return min(rivals, key=lambda fit: se3.separation(fit.camera_M_target, guess)[1])
