"""`ekf`, `aekf`, `iekf` and `iaekf`: one filter with two switches.

After Janabi-Sharifi and Marey, "A Kalman-filter-based method for pose estimation in visual
servoing" (2010). The state is the target's pose and velocity in the base frame, and the
measurements are the pixels of its features in any number of cameras.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation.interface import Estimate, Estimator, Setup, View
from pbvs_ros.estimation.kalman import gating, innovation, motion_model, update
from pbvs_ros.estimation.kalman.adaptation import ADAPTATIONS, FixedNoise
from pbvs_ros.estimation.kalman.alignment import Alignment, is_plausible
from pbvs_ros.estimation.kalman.flip import FlipWatch
from pbvs_ros.estimation.kalman.history import History
from pbvs_ros.estimation.kalman.innovation import STEADY, Innovation, pose_covariance
from pbvs_ros.estimation.kalman.measurements import Corrector, Measurement
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import floats
from pbvs_ros.geometry.pnp import Fit, Sighting
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

_START_SPEEDS = np.repeat([0.2, 1.0], 3)  # standard deviations of a new target's velocity
_ROUGH_POSE = np.repeat([0.14, 0.2], 3)  # and of a pose that the user gives


class KalmanFilter(Estimator):
    """`iterated` relinearises at each update; `adaptive` measures Q and R as it runs."""

    def __init__(self, setup: Setup, iterated: bool = True, adaptive: bool = True) -> None:
        target, settings = setup.target, setup.cell.filter
        self._target, self._settings = target, settings
        self._corrector = Corrector(target, settings, iterated)
        self._patience = max(settings.coast, gating.PATIENCE)
        self._noise = (ADAPTATIONS[settings.adaptation] if adaptive else FixedNoise)(settings)
        self._history = History()
        self._alignment = Alignment()
        self._has_further_cameras = len(setup.cell.cameras) > 1
        self._first_sees = False  # whether the first camera's last view had features
        self.reset()

    def warm_up(self) -> None:
        compile_kernels()

    def reset(self) -> None:
        self._state: Estimate | None = None
        self._rough: Array | None = None
        self._established = -np.inf  # when enough features last vouched for the state
        self._history.clear()
        self._noise.reset()
        self._flips: dict[int, FlipWatch] = defaultdict(
            lambda: FlipWatch(self._target, self._settings.pixel_bias)
        )

    def restart(self, base_M_target: Array) -> None:
        self.reset()
        self._rough = floats(base_M_target)

    def correct(self, view: View) -> Estimate | None:
        ids, pixels = view.features.ids, view.features.pixels
        sighting = Sighting.of_features(self._target.points, ids, pixels, view.camera)
        has_features = len(sighting.table) > 0
        if view.camera_index == 0:
            self._first_sees = has_features
        else:
            self._has_further_cameras = True
            correction = self._alignment.corrections[view.camera_index]
            view = replace(view, base_M_camera=correction @ view.base_M_camera)
        if not has_features:
            return None
        if self._rough is not None:
            self._begin(view.stamp, self._rough, np.diag(_ROUGH_POSE**2))
        is_stale = view.stamp - self._established > self._patience
        if self._state is None or (is_stale and self._settings.recover):
            return self._start(view, sighting)
        return self._fuse(view, sighting, self._state)

    def _fuse(self, view: View, sighting: Sighting, newest: Estimate) -> Estimate | None:
        """Predict, screen, update and adapt. The view may be older than the `newest` state."""
        before = self._history.state_before(view.stamp, newest)
        if view.stamp < before.stamp:
            return None
        prior = self._noise.predict(before, view.stamp)
        seen = self._screen(view, sighting, prior, float(view.stamp - before.stamp))
        if not isinstance(seen, Measurement):
            return seen
        later = self._history.undo(view.stamp) if view.stamp < newest.stamp else ()
        state = self._advance(before, seen, prior if seen.manoeuvre is STEADY else None)
        for seen in later:
            state = self._advance(state, seen)
        self._noise.learn(newest, state)
        self._state = state
        if not self._history.fixes_pose():
            return None
        self._established = state.stamp
        return state

    def _advance(
        self, state: Estimate, seen: Measurement, prior: Estimate | None = None
    ) -> Estimate:
        """The state after a measurement, whose `prior` may be known already."""
        self._history.append(state, seen)
        prior = prior or self._noise.predict(state, seen.stamp, seen.manoeuvre)
        return self._corrector.correct(prior, seen)

    def _screen(
        self, view: View, sighting: Sighting, prior: Estimate, interval: float
    ) -> Measurement | Estimate | None:
        """The inliers; or, if the view contradicts the prior, a fresh start or None."""
        if not self._settings.recover:
            return self._noise.weigh(view, sighting, prior, STEADY)
        index, noise = view.camera_index, self._noise.pixels[view.camera_index]
        may_restart = index == 0 or not self._first_sees
        fit = gating.gate(sighting, view.base_M_camera, prior, noise)
        inliers, freedom = fit.sighting, fit.freedom
        if freedom <= 0 and inliers is not sighting:  # no four agreed
            if may_restart and (fresh := self._start(view, sighting, noise.tolerance)):
                return fresh  # the prior misled the fit, not the features
            noise.doubt()
        if mirror := self._flips[index].better_pose(fit, noise.variance):
            return self._start_at(view, mirror) if may_restart else None
        surprise = Innovation(fit, max(self._noise.variance(index), noise.variance), prior)
        manoeuvre = surprise.explain(interval, self._settings.gate, is_determined=freedom >= 0)
        is_comparable = self._has_further_cameras and self._first_sees and freedom > 0
        if is_comparable and is_plausible(surprise.step):
            is_realigned = self._alignment.observe(index, surprise, prior.base_M_target)
            if index and (is_realigned or manoeuvre is None):
                # The mounts disagree by more than the noise: count the view only as far as it fits.
                noise.observe(fit)
                seen = self._noise.weigh(view, inliers, prior, STEADY)
                return replace(seen, variance=seen.variance * max(1.0, surprise.chi2 / 6))
        if manoeuvre is None:
            return self._start(view, inliers) if may_restart and freedom > 0 else None
        noise.observe(fit)
        return self._noise.weigh(view, inliers, prior, manoeuvre)

    def _start(self, view: View, sighting: Sighting, tolerance: float = 0.0) -> Estimate | None:
        """Begin again from this frame alone."""
        noise = self._noise.pixels[view.camera_index]
        tolerance = tolerance or max(noise.tolerance, gating.first_tolerance(sighting))
        if not (fits := gating.solve_robustly(sighting, tolerance)):
            return None
        noise.observe(fits[0])
        last = se3.inverse(view.base_M_camera) @ self._state.base_M_target if self._state else None
        return self._start_at(
            view, gating.choose(fits, noise.variance + self._settings.pixel_bias**2, last)
        )

    def _start_at(self, view: View, fit: Fit) -> Estimate:
        fit = fit.in_base(view.base_M_camera)
        covariance = pose_covariance(fit.system, self._noise.variance(view.camera_index))
        return self._begin(view.stamp, fit.base_M_target, covariance)

    def _begin(self, stamp: float, base_M_target: Array, uncertainty: Array) -> Estimate:
        self.reset()
        self._alignment.forget_innovations()
        covariance = np.diag(np.append(np.zeros(6), _START_SPEEDS**2))
        covariance[:6, :6] = uncertainty
        self._state = Estimate(stamp, base_M_target, np.zeros(6), covariance)
        self._established = stamp
        return self._state


@cache
def compile_kernels() -> None:
    """Compile, or load from the cache, all that a filter calls, so that no frame waits for it."""
    pnp.compile_kernels()
    innovation.compile_kernels()
    update.compile_kernels()
    motion_model.white_acceleration(np.zeros(2), 0.0)
    points = np.array([[0.0, 0, 0], [0.1, 0, 0], [0.1, 0.1, 0], [0, 0.1, 0]])
    features, camera = Features(np.arange(4), 500 * points[:, :2]), Camera(64, 64, 500, 500, 0, 0)
    estimator = KalmanFilter(Setup(Target(points)))
    for frame in range(5):
        estimator.correct(View(frame / 30, features, camera))
