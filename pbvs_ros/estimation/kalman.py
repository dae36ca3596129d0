"""`ekf`, `aekf`, `iekf` and `iaekf`: one filter with two switches.

After Janabi-Sharifi and Marey, "A Kalman-filter-based method for pose estimation in visual
servoing" (2010). The state is the target's pose and velocity in the base frame, and the
measurements are the pixels of its features.
"""

from collections import defaultdict

import numpy as np

from pbvs_ros.estimation import gating, motion_model
from pbvs_ros.estimation.flip import FlipWatch
from pbvs_ros.estimation.interface import Estimate, Estimator, Setup, View
from pbvs_ros.estimation.noise import PixelNoise, ProcessNoise
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.pnp import Fit, Sighting
from pbvs_ros.geometry.se3 import Array

_START_SPEEDS = np.repeat([0.2, 1.0], 3)  # standard deviations of a new target's velocity
_MANOEUVRE = 16.8  # χ² that a pose innovation exceeds once in a hundred frames
_SETTLED = 1e-3  # squared step, in standard deviations, at which iteration stops


class KalmanFilter(Estimator):
    """`iterated` relinearises at each update; `adaptive` measures Q and R as it runs."""

    def __init__(self, setup: Setup, iterated: bool = True, adaptive: bool = True) -> None:
        self._target, self._settings = setup.target, setup.cell.filter
        self._iterations = self._settings.iterations if iterated else 1
        self._adaptive = adaptive
        self._pixel_noise: dict[int, PixelNoise] = defaultdict(lambda: PixelNoise(self._settings))
        self.reset()

    def reset(self) -> None:
        self._state: Estimate | None = None
        self._process_noise = ProcessNoise(self._settings)
        self._flips: dict[int, FlipWatch] = defaultdict(lambda: FlipWatch(self._target))

    def correct(self, view: View) -> Estimate | None:
        sighting = view.sighting(self._target)
        state, noise = self._state, self._pixel_noise[view.camera_index]
        if state is None or view.stamp - state.stamp > max(self._settings.coast, 0.5):
            return self._start(view, sighting)
        if not len(sighting):
            return None
        prior = motion_model.predict(state, view.stamp, self._process_noise.density)
        inliers, fit = self._gate(view, sighting, prior)
        if len(inliers) < min(len(sighting), 4) and (fresh := self._solve(view, sighting)):
            return self._start_at(view, fresh)  # the prior misled the fit, not the features
        if mirror := self._flips[view.camera_index].better_pose(inliers, fit, noise.variance):
            return self._start_at(view, mirror)
        widened = self._admit(view, fit, state, prior)
        if widened is None:
            is_moved = fit.freedom > 0 and view.camera_index == 0
            return self._start(view, inliers) if is_moved else None
        if fit.freedom <= 0 < len(sighting) - 3:
            noise.doubt()
        noise.observe(fit)
        self._state = self._update(view, inliers, widened)
        if self._adaptive:
            removed = (state.covariance - self._state.covariance).diagonal()[6:]
            correction = self._state.velocity - state.velocity
            self._process_noise.observe(correction, removed, abs(view.stamp - state.stamp))
        return self._state if len(inliers) >= 3 else None

    def _variance(self, view: View) -> float:
        if self._adaptive:
            return self._pixel_noise[view.camera_index].variance
        return self._settings.pixel_noise**2

    def _start(self, view: View, sighting: Sighting) -> Estimate | None:
        """Begin again from this frame alone."""
        noise = self._pixel_noise[view.camera_index]
        fits = gating.solve_robustly(
            sighting, max(noise.tolerance, gating.first_tolerance(sighting))
        )
        if not fits:
            return None
        noise.observe(fits[0])
        return self._start_at(view, gating.choose(fits, noise.variance, self._last_seen(view)))

    def _solve(self, view: View, sighting: Sighting) -> Fit | None:
        noise = self._pixel_noise[view.camera_index]
        fits = gating.solve_robustly(sighting, noise.tolerance)
        return gating.choose(fits, noise.variance, self._last_seen(view)) if fits else None

    def _last_seen(self, view: View) -> Array | None:
        return se3.inverse(view.base_M_camera) @ self._state.base_M_target if self._state else None

    def _start_at(self, view: View, fit: Fit) -> Estimate:
        self.reset()
        covariance = np.diag(np.append(np.zeros(6), _START_SPEEDS**2))
        covariance[:6, :6] = gating.pose_covariance(fit, self._variance(view), view.base_M_camera)
        base_M_target = view.base_M_camera @ fit.camera_M_target
        self._state = Estimate(view.stamp, base_M_target, np.zeros(6), covariance)
        return self._state

    def _gate(self, view: View, sighting: Sighting, prior: Estimate) -> tuple[Sighting, Fit]:
        noise, camera_M_base = self._pixel_noise[view.camera_index], se3.inverse(view.base_M_camera)
        turn = se3.rotate_twice(camera_M_base[:3, :3])
        covariance = turn @ prior.covariance[:6, :6] @ turn.T
        guess = camera_M_base @ prior.base_M_target
        return gating.gate(sighting, guess, covariance, noise.variance, noise.tolerance)

    def _admit(self, view: View, fit: Fit, state: Estimate, prior: Estimate) -> Estimate | None:
        """The prior, widened if the target manoeuvred. None if no motion explains the fit."""
        innovation = se3.minus(view.base_M_camera @ fit.camera_M_target, prior.base_M_target)
        variance = max(self._variance(view), self._pixel_noise[view.camera_index].variance)
        measured = gating.pose_covariance(fit, variance, view.base_M_camera)

        def surprise(guess: Estimate) -> float:
            return float(
                innovation @ np.linalg.solve(guess.covariance[:6, :6] + measured, innovation)
            )

        if surprise(prior) < _MANOEUVRE:
            return prior
        limit = _MANOEUVRE + self._settings.gate**2
        if fit.freedom < 0:  # one or two features cannot vouch for each other
            return prior if surprise(prior) < limit else None
        density = self._process_noise.density
        if (
            surprise(motion_model.predict(state, view.stamp, density + motion_model.WILDEST))
            > limit
        ):
            return None
        if not self._adaptive:
            return prior
        spread = prior.covariance[:6, :6] + measured
        extra = motion_model.likeliest_manoeuvre(innovation, spread, view.stamp - state.stamp)
        return motion_model.predict(state, view.stamp, density + extra)

    def _update(self, view: View, sighting: Sighting, prior: Estimate) -> Estimate:
        """`x⁺ = x⁻ + K·(z − G(xⁱ) − H·(x⁻ − xⁱ))`, with a gain that needs only a 6×6 solve."""
        camera_M_base, variance = se3.inverse(view.base_M_camera), self._variance(view)
        turn = se3.rotate_twice(camera_M_base[:3, :3])
        cross, step = prior.covariance[:, :6], np.zeros(12)
        for _ in range(self._iterations):
            residuals, jacobian = sighting.linearise(
                camera_M_base @ se3.plus(prior.base_M_target, step)
            )
            jacobian = jacobian @ turn
            information = jacobian.T @ jacobian / variance
            gain = np.linalg.solve(np.eye(6) + cross[:6] @ information, cross.T).T
            previous, step = (
                step,
                gain @ (jacobian.T @ residuals / variance + information @ step[:6]),
            )
            change = (step - previous)[:6]
            if change @ information @ change < _SETTLED:
                break
        kept = np.eye(12)
        kept[:, :6] -= gain @ information
        covariance = kept @ prior.covariance @ kept.T + gain @ information @ gain.T  # Joseph's form
        base_M_target = se3.plus(prior.base_M_target, step)
        return Estimate(prior.stamp, base_M_target, prior.velocity + step[6:], covariance)
