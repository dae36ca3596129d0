"""`ekf`, `aekf`, `iekf` and `iaekf`: one filter with two switches.

After Janabi-Sharifi and Marey, "A Kalman-filter-based method for pose estimation in visual
servoing" (2010). The state is the target's pose and velocity in the base frame, and the
measurements are the pixels of its features in any number of cameras.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from pbvs_ros.estimation.interface import Estimate, Estimator, Setup, View
from pbvs_ros.estimation.kalman import gating, motion_model
from pbvs_ros.estimation.kalman.adaptation import Adaptation
from pbvs_ros.estimation.kalman.alignment import Alignment, is_plausible
from pbvs_ros.estimation.kalman.flip import FlipWatch
from pbvs_ros.estimation.kalman.history import History, Step
from pbvs_ros.estimation.kalman.ordinary_step import compile_kernels, ordinary_step
from pbvs_ros.estimation.kalman.orientation import CHARTS
from pbvs_ros.estimation.kalman.segments import SegmentSighting
from pbvs_ros.estimation.kalman.update import in_base_frame, update
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.pnp import Fit, Sighting
from pbvs_ros.geometry.se3 import Array

_START_SPEEDS = np.repeat([0.2, 1.0], 3)  # standard deviations of a new target's velocity
_ROUGH_POSE = np.repeat([0.14, 0.2], 3)  # and of a pose that the user gives


@dataclass(frozen=True, eq=False)
class _Accepted:
    """The features of a view that are to be fused, and the extra densities that they call for."""

    sighting: Sighting
    manoeuvre: Array = field(default_factory=lambda: np.zeros(2))


class KalmanFilter(Estimator):
    """`iterated` relinearises at each update; `adaptive` measures Q and R as it runs.

    While `is_compiled`, an ordinary frame goes to `ordinary_step`. This class is its reference.
    """

    def __init__(self, setup: Setup, iterated: bool = True, adaptive: bool = True) -> None:
        target, settings = setup.target, setup.cell.filter
        self._target, self._settings = target, settings
        self._points = np.ascontiguousarray(target.points, float)
        self._iterations = settings.iterations if iterated else 1
        self._patience = max(settings.coast, gating.PATIENCE)
        self._has_segments = settings.features != "points" and len(target.segments) > 0
        self._noise = Adaptation(settings, adaptive)
        self._history = History()
        self._alignment = Alignment()
        self._first_sees = False
        self.is_compiled = (
            len(setup.cell.cameras) == 1
            and settings.update == "standard"
            and settings.orientation == "rotation_error"
            and settings.recover
            and not self._noise.is_printed
            and not self._has_segments
        )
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
        self._rough = base_M_target

    def correct(self, view: View) -> Estimate | None:
        if view.camera_index:
            self.is_compiled = False  # late views need the history, which it does not keep
        elif self.is_compiled and (estimate := self._try_ordinary(view)):
            return estimate
        sighting = view.sighting(self._target)
        if view.camera_index == 0:
            self._first_sees = len(sighting) > 0
        else:
            correction = self._alignment.corrections[view.camera_index]
            view = replace(view, base_M_camera=correction @ view.base_M_camera)
        if not len(sighting):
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
        prior, accepted = self._predict(before, view.stamp), _Accepted(sighting)
        if self._settings.recover:
            verdict = self._screen(view, sighting, prior, view.stamp - before.stamp)
            if not isinstance(verdict, _Accepted):
                return verdict
            accepted = verdict
        step = self._step(view, accepted, prior)
        self._state = state = self._history.insert(step, newest, self._advance)
        self._noise.learn(newest, state)
        if self._history.witnesses(state.stamp) < 3:
            return None
        self._established = state.stamp
        return state

    def _try_ordinary(self, view: View) -> Estimate | None:
        state, features, noise = self._state, view.features, self._noise
        if state is None or len(features.ids) < 4:
            return None
        if not state.stamp < view.stamp <= self._established + self._patience:
            return None
        is_ordinary, pose, velocity, covariance = ordinary_step(
            self._points,
            np.ascontiguousarray(features.ids, np.int64),
            np.ascontiguousarray(features.pixels, float),
            view.camera.lens,
            np.ascontiguousarray(view.base_M_camera, float),
            state.base_M_target,
            state.velocity,
            state.covariance,
            view.stamp - state.stamp,
            noise.pixels[0].state,
            noise.process.state,
            self._flips[0].state,
            noise.is_matched,
            self._iterations,
            float(self._settings.settled),
        )
        if not is_ordinary:
            return None
        self._state = Estimate(view.stamp, pose, velocity, covariance)
        self._established, self._first_sees = view.stamp, True
        self._history.clear()
        return self._state

    def _predict(self, state: Estimate, stamp: float, manoeuvre: Array | float = 0.0) -> Estimate:
        prior, _ = motion_model.coast(state, stamp, CHARTS[self._settings.orientation])
        noise = self._noise.process_covariance(stamp - state.stamp, manoeuvre)
        return replace(prior, covariance=prior.covariance + noise)

    def _advance(self, state: Estimate, step: Step) -> Estimate:
        prior = self._predict(state, step.stamp, step.manoeuvre)
        return update(prior, step.measure, self._iterations, self._settings)

    def _screen(
        self, view: View, sighting: Sighting, prior: Estimate, interval: float
    ) -> _Accepted | Estimate | None:
        """The inliers and the manoeuvre that they show; or else a fresh start, or nothing."""
        index, noise = view.camera_index, self._noise.pixels[view.camera_index]
        may_restart = index == 0 or not self._first_sees
        inliers, fit = gating.gate(view, sighting, prior, noise)
        if len(inliers) < min(len(sighting), 4):
            if may_restart and (fresh := self._start(view, sighting, noise.tolerance)):
                return fresh  # the prior misled the fit, not the features
            noise.doubt()
        if mirror := self._flips[index].better_pose(inliers, fit, noise.variance):
            return self._start_at(view, mirror) if may_restart else None
        variance = max(self._noise.variance(view), noise.variance)
        spread = prior.covariance[:6, :6] + gating.pose_covariance(
            fit, variance, view.base_M_camera
        )
        seen = view.base_M_camera @ fit.camera_M_target
        innovation = se3.minus(seen, prior.base_M_target)
        manoeuvre = gating.explain(innovation, spread, interval, fit, self._settings.gate)
        if self._first_sees and fit.freedom > 0 and is_plausible(innovation):
            is_realigned = self._alignment.observe(index, seen, prior.base_M_target, spread)
            if index and (is_realigned or manoeuvre is None):
                # The mounts disagree by more than the noise: count the view only as far as it fits.
                noise.observe(fit)
                excess = max(1.0, innovation @ np.linalg.solve(spread, innovation) / 6)
                return _Accepted(replace(inliers, scales=inliers.scales / np.sqrt(excess)))
        if manoeuvre is None:
            return self._start(view, inliers) if may_restart and fit.freedom > 0 else None
        noise.observe(fit)
        return _Accepted(inliers, manoeuvre) if self._noise.is_matched else _Accepted(inliers)

    def _step(self, view: View, accepted: _Accepted, prior: Estimate) -> Step:
        sighting = self._noise.whiten(view, accepted.sighting, prior)
        linearise = sighting.linearise
        if self._has_segments:
            with_points = self._settings.features == "mixed"
            linearise = SegmentSighting(sighting, self._target.segments, with_points).linearise
        measure = in_base_frame(linearise, view.base_M_camera)
        return Step(view.stamp, view.camera_index, len(sighting), measure, accepted.manoeuvre)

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
        covariance = gating.pose_covariance(fit, self._noise.variance(view), view.base_M_camera)
        return self._begin(view.stamp, view.base_M_camera @ fit.camera_M_target, covariance)

    def _begin(self, stamp: float, base_M_target: Array, pose_covariance: Array) -> Estimate:
        self.reset()
        self._alignment.forget_innovations()
        covariance = np.diag(np.append(np.zeros(6), _START_SPEEDS**2))
        covariance[:6, :6] = pose_covariance
        self._state = Estimate(stamp, base_M_target, np.zeros(6), covariance)
        self._established = stamp
        return self._state
