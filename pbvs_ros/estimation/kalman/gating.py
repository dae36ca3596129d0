"""Telling the features that agree on a pose from those that do not."""

from collections.abc import Callable

import numpy as np

from pbvs_ros.estimation.interface import Estimate, View
from pbvs_ros.estimation.kalman import motion_model
from pbvs_ros.estimation.noise import PixelNoise
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.pnp import Fit, Sighting
from pbvs_ros.geometry.se3 import Array

Solver = Callable[[Sighting], list[Fit]]

PATIENCE = 0.5  # seconds without a pose, at the least, after which the last one is no guide
MANOEUVRE = 22.5  # χ² that a pose innovation exceeds once in a thousand frames
AMBIGUOUS = 9.0  # two poses whose costs differ by fewer variances than this cannot be told apart


def gate(
    view: View, sighting: Sighting, prior: Estimate, noise: PixelNoise
) -> tuple[Sighting, Fit]:
    """Drop features until the rest fit one pose to within the noise's tolerance.

    Each time, the one to go is the worst predicted by the others together with the prior. Three
    features always fit.
    """
    camera_M_base = se3.inverse(view.base_M_camera)
    variance, tolerance = noise.variance, noise.tolerance
    guess, turn = camera_M_base @ prior.base_M_target, se3.rotate_twice(camera_M_base[:3, :3])
    covariance = turn @ prior.covariance[:6, :6] @ turn.T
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


def explain(
    innovation: Array, spread: Array, interval: float, fit: Fit, gate: float
) -> Array | None:
    """The extra process noise that explains a fit's pose innovation: mostly none, else a manoeuvre.

    None if no motion explains it. `spread` is the innovation's covariance.
    """
    if innovation @ np.linalg.solve(spread, innovation) < MANOEUVRE:
        return np.zeros(2)
    # One or two features cannot vouch for each other, so they are believed less.
    wildest = motion_model.WILDEST / (1 if fit.freedom >= 0 else 100)
    widest = spread + motion_model.white_acceleration(wildest, interval)[:6, :6]
    if innovation @ np.linalg.solve(widest, innovation) > MANOEUVRE + gate**2:
        return None
    return np.minimum(motion_model.likeliest_manoeuvre(innovation, spread, interval), wildest)


def solve_robustly(sighting: Sighting, tolerance: float, solve: Solver = pnp.solve) -> list[Fit]:
    """The poses, best first, that fit most of the features, with no prior. May be empty."""
    least = max(4, (len(sighting) + 1) // 2)
    while len(sighting) >= least:
        fits = solve(sighting)
        if not fits or fits[0].errors.max() <= tolerance:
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


def pose_covariance(fit: Fit, variance: float, base_M_camera: Array) -> Array:
    """The 6×6 covariance of a fitted pose, in the base frame's axes."""
    jacobian = fit.jacobian @ se3.rotate_twice(base_M_camera[:3, :3].T)
    return np.linalg.inv(jacobian.T @ jacobian / variance + np.eye(6))
