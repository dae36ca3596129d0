"""Telling the features that agree on a pose from those that do not."""

from collections.abc import Callable

import numpy as np

from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.pnp import Fit, Sighting
from pbvs_ros.geometry.se3 import Array

Solver = Callable[[Sighting], list[Fit]]

AMBIGUOUS = 9.0  # two poses whose costs differ by fewer variances than this cannot be told apart


def gate(
    sighting: Sighting, guess: Array, covariance: Array, variance: float, tolerance: float
) -> tuple[Sighting, Fit]:
    """Drop features until the rest fit one pose to within `tolerance` pixels.

    Each time, the one to go is the worst predicted by the others together with the prior: `guess`,
    a `camera_M_target`, and its 6×6 `covariance`. Three features always fit.
    """
    while True:
        fit = pnp.refine(sighting, guess)
        if len(sighting) <= 3 or fit.errors.max() <= tolerance:
            return sighting, fit
        residuals, jacobian = sighting.linearise(guess)
        count = len(sighting)
        weights = np.linalg.inv(jacobian @ covariance @ jacobian.T + variance * np.eye(2 * count))
        pulls = (weights @ residuals).reshape(count, 2, 1)
        blocks = weights.reshape(count, 2, count, 2)[range(count), :, range(count)]
        surprises = (pulls * np.linalg.solve(blocks, pulls)).sum(axis=(1, 2))
        sighting = sighting.without(int(surprises.argmax()))


def solve_robustly(sighting: Sighting, tolerance: float, solve: Solver = pnp.solve) -> list[Fit]:
    """The poses, best first, that fit most of the features, with no prior. May be empty."""
    least = max(4, (len(sighting) + 1) // 2)
    while len(sighting) >= least:
        fits = solve(sighting)
        if not fits or fits[0].errors.max() <= tolerance:
            return fits
        if len(sighting) > 8:
            sighting = sighting.without(int(fits[0].errors.argmax()))
        else:  # so few that an outlier pulls the fit to itself: try without each
            start = fits[0].camera_M_target
            trials = [sighting.without(index) for index in range(len(sighting))]
            sighting = min(trials, key=lambda trial: pnp.refine(trial, start).cost)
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


def pose_covariance(fit: Fit, variance: float, base_M_camera: Array) -> Array:
    """The 6×6 covariance of a fitted pose, in the base frame's axes."""
    jacobian = fit.jacobian @ se3.rotate_twice(base_M_camera[:3, :3].T)
    return np.linalg.inv(jacobian.T @ jacobian / variance + np.eye(6))
