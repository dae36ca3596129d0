"""`ekf`, `aekf`, `iekf` and `iaekf`: one filter with two switches.

After Janabi-Sharifi and Marey, "A Kalman-filter-based method for pose estimation in visual
servoing" (2010). The state is the target's pose and velocity in the base frame, and the
measurements are the pixels of its features in any number of cameras.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.estimation import gating, motion_model
from pbvs_ros.estimation.alignment import Alignment, is_plausible
from pbvs_ros.estimation.flip import FlipWatch
from pbvs_ros.estimation.interface import Estimate, Estimator, Setup, View
from pbvs_ros.estimation.motion_model import white_acceleration
from pbvs_ros.estimation.noise import PixelNoise, ProcessNoise, add_step
from pbvs_ros.estimation.ordinary_step import compile_kernels, ordinary_step
from pbvs_ros.estimation.orientation import CHARTS
from pbvs_ros.estimation.segments import SegmentSighting
from pbvs_ros.estimation.update import Measurement, update
from pbvs_ros.estimation.windowed_noise import WindowedNoise
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.pnp import Fit, Sighting
from pbvs_ros.geometry.se3 import Array

_START_SPEEDS = np.repeat([0.2, 1.0], 3)  # standard deviations of a new target's velocity
_ROUGH_POSE = np.repeat([0.14, 0.2], 3)  # and of a pose that the user gives
_HISTORY = 0.4  # seconds by which a view may be late and still be fused
_TOGETHER = 0.15  # seconds within which the features of several views establish one pose


@dataclass(frozen=True, eq=False)
class _Step:
    """A fused view, with what is needed to fuse it again after a late one."""

    before: Estimate
    view: View
    ids: Array
    measure: Measurement
    manoeuvre: Array


class KalmanFilter(Estimator):
    """`iterated` relinearises at each update; `adaptive` measures Q and R as it runs.

    While `is_compiled`, an ordinary frame goes to `ordinary_step`. This class is its reference.
    """

    def __init__(self, setup: Setup, iterated: bool = True, adaptive: bool = True) -> None:
        self._target, self._settings = setup.target, setup.cell.filter
        self._iterations = self._settings.iterations if iterated else 1
        self._adaptation = self._settings.adaptation if adaptive else ""
        self._chart = CHARTS[self._settings.orientation]
        self._pixel_noise: dict[int, PixelNoise] = defaultdict(lambda: PixelNoise(self._settings))
        self._alignment = Alignment()
        self._first_sees = False
        settings, self._points = self._settings, np.ascontiguousarray(self._target.points, float)
        has_segments = settings.features != "points" and len(self._target.segments)
        is_standard = settings.update == "standard" and settings.orientation == "rotation_error"
        self.is_compiled = (
            is_standard and settings.recover and self._adaptation != "printed" and not has_segments
        )
        self.is_compiled &= len(setup.cell.cameras) == 1
        self._patience = max(settings.coast, 0.5)
        self.reset()

    def warm_up(self) -> None:
        compile_kernels()

    def reset(self) -> None:
        self._state: Estimate | None = None
        self._rough: Array | None = None
        self._established = -np.inf
        self._steps: deque[_Step] = deque()
        self._process_noise = ProcessNoise(self._settings)
        self._windowed = WindowedNoise(self._settings)
        self._flips: dict[int, FlipWatch] = defaultdict(lambda: FlipWatch(self._target))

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
        newest = self._state
        is_stale = view.stamp - self._established > self._patience
        if newest is None or (is_stale and self._settings.recover):
            return self._start(view, sighting)
        later = [step for step in self._steps if step.view.stamp > view.stamp]
        state = later[0].before if later else newest
        if view.stamp < state.stamp:
            return None
        prior, manoeuvre = self._predict(state, view.stamp), np.zeros(2)
        if self._settings.recover:
            verdict = self._screen(view, sighting, prior, view.stamp - state.stamp)
            if not isinstance(verdict, tuple):
                return verdict
            sighting, manoeuvre = verdict
        new = _Step(state, view, sighting.ids, self._measurement(view, sighting, prior), manoeuvre)
        for _ in later:
            self._steps.pop()
        for step in (new, *later):
            self._steps.append(replace(step, before=state))
            prior = self._predict(state, step.view.stamp, step.manoeuvre)
            state = update(prior, step.measure, self._iterations, self._settings)
        self._adapt(newest, state)
        return self._conclude(state)

    def _try_ordinary(self, view: View) -> Estimate | None:
        state, features = self._state, view.features
        if (
            state is None
            or len(features.ids) < 4
            or not state.stamp < view.stamp <= self._established + self._patience
        ):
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
            self._pixel_noise[0].state,
            self._process_noise.state,
            self._flips[0].state,
            self._adaptation == "matched",
            self._iterations,
            float(self._settings.settled),
        )
        if not is_ordinary:
            return None
        self._state, self._established, self._first_sees = (
            Estimate(view.stamp, pose, velocity, covariance),
            view.stamp,
            True,
        )
        self._steps.clear()
        return self._state

    def _predict(self, state: Estimate, stamp: float, manoeuvre: Array | float = 0.0) -> Estimate:
        prior, _ = motion_model.coast(state, stamp, self._chart)
        noise = white_acceleration(self._process_noise.density + manoeuvre, stamp - state.stamp)
        if self._adaptation == "printed" and stamp > state.stamp:
            noise = self._windowed.process(noise)
        return replace(prior, covariance=prior.covariance + noise)

    def _screen(
        self, view: View, sighting: Sighting, prior: Estimate, interval: float
    ) -> tuple[Sighting, Array] | Estimate | None:
        """The inliers and the manoeuvre that they show; or else a fresh start, or nothing."""
        index, noise = view.camera_index, self._pixel_noise[view.camera_index]
        may_restart = index == 0 or not self._first_sees
        inliers, fit = gating.gate(view, sighting, prior, noise)
        if len(inliers) < min(len(sighting), 4):
            if may_restart and (fresh := self._start(view, sighting, noise.tolerance)):
                return fresh  # the prior misled the fit, not the features
            noise.doubt()
        if mirror := self._flips[index].better_pose(inliers, fit, noise.variance):
            return self._start_at(view, mirror) if may_restart else None
        variance = max(self._variance(view), noise.variance)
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
                return replace(inliers, scales=inliers.scales / np.sqrt(excess)), np.zeros(2)
        if manoeuvre is None:
            return self._start(view, inliers) if may_restart and fit.freedom > 0 else None
        noise.observe(fit)
        return inliers, manoeuvre * (self._adaptation == "matched")

    def _variance(self, view: View) -> float:
        if self._adaptation == "matched" and self._settings.recover:
            return self._pixel_noise[view.camera_index].variance
        return self._settings.pixel_noise**2

    def _measurement(self, view: View, sighting: Sighting, prior: Estimate) -> Measurement:
        camera_M_base = se3.inverse(view.base_M_camera)
        turn, kinds = se3.rotate_twice(camera_M_base[:3, :3]), self._settings.features
        deviations = np.sqrt([self._variance(view)])
        if self._adaptation == "printed":
            innovations, jacobian = sighting.linearise(camera_M_base @ prior.base_M_target)
            explained = np.diag(jacobian @ turn @ prior.covariance[:6, :6] @ (jacobian @ turn).T)
            variances = self._windowed.variances(
                view.camera_index, sighting.ids, innovations, explained
            )
            sighting = replace(
                sighting, scales=sighting.scales / np.sqrt(variances).reshape(-1, 2, 1)
            )
            deviations = np.ones(1)
        linearise = sighting.linearise
        if kinds != "points" and len(self._target.segments):
            linearise = SegmentSighting(sighting, self._target.segments, kinds == "mixed").linearise

        def measure(base_M_target: Array) -> tuple[Array, Array]:
            residuals, jacobian = linearise(camera_M_base @ base_M_target)
            return residuals / deviations, jacobian @ turn / deviations

        return measure

    def _adapt(self, before: Estimate, after: Estimate) -> None:
        if self._adaptation == "matched":
            velocities, covariances = (
                (before.velocity, after.velocity),
                (before.covariance, after.covariance),
            )
            add_step(
                self._process_noise.state,
                *velocities,
                *covariances,
                float(after.stamp - before.stamp),
            )
        elif self._adaptation == "printed":
            coasted, _ = motion_model.coast(before, after.stamp, self._chart)
            shift = se3.minus(after.base_M_target, coasted.base_M_target)
            correction = np.concatenate([shift, after.velocity - coasted.velocity])
            self._windowed.observe(correction, coasted.covariance - after.covariance)

    def _conclude(self, state: Estimate) -> Estimate | None:
        """Keep the state, and return it if enough features have lately vouched for it."""
        self._state, steps = state, self._steps
        while steps[0].view.stamp < state.stamp - _HISTORY:
            steps.popleft()
        recent = {
            s.view.camera_index: len(s.ids) for s in steps if state.stamp - s.view.stamp < _TOGETHER
        }
        if sum(recent.values()) < 3:
            return None
        self._established = state.stamp
        return state

    def _start(self, view: View, sighting: Sighting, tolerance: float = 0.0) -> Estimate | None:
        """Begin again from this frame alone."""
        noise = self._pixel_noise[view.camera_index]
        tolerance = tolerance or max(noise.tolerance, gating.first_tolerance(sighting))
        if not (fits := gating.solve_robustly(sighting, tolerance)):
            return None
        noise.observe(fits[0])
        last = se3.inverse(view.base_M_camera) @ self._state.base_M_target if self._state else None
        return self._start_at(view, gating.choose(fits, noise.variance, last))

    def _start_at(self, view: View, fit: Fit) -> Estimate:
        covariance = gating.pose_covariance(fit, self._variance(view), view.base_M_camera)
        return self._begin(view.stamp, view.base_M_camera @ fit.camera_M_target, covariance)

    def _begin(self, stamp: float, base_M_target: Array, pose_covariance: Array) -> Estimate:
        self.reset()
        self._alignment.forget_innovations()
        covariance = np.diag(np.append(np.zeros(6), _START_SPEEDS**2))
        covariance[:6, :6] = pose_covariance
        self._state, self._established = (
            Estimate(stamp, base_M_target, np.zeros(6), covariance),
            stamp,
        )
        return self._state
