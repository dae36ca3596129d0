"""`epnp` and `posit`: each frame's pose on its own."""

from collections import defaultdict

import numpy as np

from pbvs_ros.estimation.interface import Estimate, Estimator, Setup, View
from pbvs_ros.estimation.kalman import gating, innovation
from pbvs_ros.estimation.kalman.innovation import pose_covariance
from pbvs_ros.estimation.noise import PixelNoise
from pbvs_ros.estimation.single_frame.posit import posit, refined_posit
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.se3 import Array

_SMOOTHING = 0.2  # time constant of the velocity, in seconds
_DEFERENCE = 0.06  # seconds without the first camera, after which another stands in for it
_MAX_SPEEDS = (2.0, 10.0)  # a faster change of pose is a jump, not a velocity


class SingleFrame(Estimator):
    """A closed form, by default refined to the least reprojection error. It is not filtered.

    The last pose only settles which of a flat target's two poses is meant, when the image cannot.
    The velocity is a smoothed difference of poses. Cameras are not fused.
    """

    def __init__(self, setup: Setup, plain: gating.Solver, refined: gating.Solver) -> None:
        self._solve = refined if setup.cell.filter.refine else plain
        self._target, self._settings = setup.target, setup.cell.filter
        self._pixel_noise: dict[int, PixelNoise] = defaultdict(lambda: PixelNoise(self._settings))
        self._last: Estimate | None = None
        self._first_seen = -np.inf

    def warm_up(self) -> None:
        pnp.compile_kernels()
        innovation.compile_kernels()

    def reset(self) -> None:
        self._last = None

    def correct(self, view: View) -> Estimate | None:
        sighting, noise = view.sighting(self._target), self._pixel_noise[view.camera_index]
        last = self._last
        if last and abs(view.stamp - last.stamp) > max(self._settings.coast, gating.PATIENCE):
            last = None
        tolerance = max(noise.tolerance, 0.0 if last else gating.first_tolerance(sighting))
        if view.camera_index and last and view.stamp - self._first_seen < _DEFERENCE:
            return None
        fits = gating.solve_robustly(sighting, tolerance, self._solve)
        if not fits:
            if len(sighting) >= 4:
                noise.doubt()
            return None
        guess = se3.inverse(view.base_M_camera) @ last.base_M_target if last else None
        fit = gating.choose(fits, noise.variance, guess).in_base(view.base_M_camera)
        noise.observe(fits[0])
        if view.camera_index == 0:
            self._first_seen = view.stamp
        base_M_target = fit.base_M_target
        covariance, velocity = np.eye(12), np.zeros(6)
        covariance[:6, :6] = pose_covariance(fit.system, noise.variance)
        if last and (smoothed := _velocity(last, view.stamp, base_M_target)) is not None:
            velocity, covariance[6:, 6:] = smoothed, covariance[:6, :6] / _SMOOTHING**2
        self._last = Estimate(view.stamp, base_M_target, velocity, covariance)
        return self._last


def _velocity(last: Estimate, stamp: float, base_M_target: Array) -> Array | None:
    """The last velocity, corrected by how far it misses a new pose. None after a jump."""
    interval = abs(stamp - last.stamp)
    miss = se3.minus(base_M_target, last.pose_at(stamp))
    if not np.less(se3.magnitudes(miss), np.multiply(_MAX_SPEEDS, max(interval, 0.01))).all():
        return None
    return last.velocity + miss * np.sign(stamp - last.stamp) / (_SMOOTHING + interval)


def epnp_estimator(setup: Setup) -> SingleFrame:
    return SingleFrame(setup, pnp.epnp, pnp.solve)


def posit_estimator(setup: Setup) -> SingleFrame:
    return SingleFrame(setup, posit, refined_posit)
