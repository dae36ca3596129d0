"""`vvs_wls` and `vvs_hybrid`: virtual visual servoing on a mesh."""

import math
from collections.abc import Sequence

import numpy as np

from pbvs_ros.config.mesh import MeshTarget
from pbvs_ros.errors import InputError
from pbvs_ros.estimation.appearance.align import Fit
from pbvs_ros.estimation.appearance.hybrid import Triangulator
from pbvs_ros.estimation.appearance.model import Model, moved
from pbvs_ros.estimation.appearance.smoother import Smoother
from pbvs_ros.estimation.appearance.tracker import MeshTracker
from pbvs_ros.estimation.appearance.warm_up import compile_kernels
from pbvs_ros.estimation.interface import Estimate, Estimator, Setup, View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_SEARCH_PERIOD = 0.3  # seconds between searches, which cost as much as fifty frames
_SHARED = 30.0  # neighbouring residuals that share an error of the model, the light or the lens


class VirtualServo(Estimator):
    """Tracks from the predicted pose, searches when that fails, and filters what it believes."""

    needs_images = True

    def __init__(self, setup: Setup, is_hybrid: bool) -> None:
        target, cell, name = setup.target, setup.cell, "vvs_hybrid" if is_hybrid else "vvs_wls"
        if not isinstance(target, MeshTarget):
            raise InputError(
                f'estimator "{name}" needs a target of kind mesh. Change the target, or use iaekf.'
            )
        if is_hybrid and len(cell.cameras) < 2:
            raise InputError(
                'estimator "vvs_hybrid" triangulates, so cameras must name two or more. '
                "With one camera, use vvs_wls."
            )
        self._model, self._coast = Model(target), cell.filter.coast
        self._camera_M_start = target.initial_pose @ self._model.target_M_body
        settings = cell.appearance
        self._tracker = MeshTracker(self._model, settings.backend, settings.min_support)
        self._triangulator, self._smoother = Triangulator() if is_hybrid else None, Smoother()
        compile_kernels()
        self.reset()

    def reset(self) -> None:
        self._tracker.forget()
        self._smoother.forget()
        if self._triangulator:
            self._triangulator.forget()
        self._last: Array | None = None  # where the body was last seen, or said to be
        self._start: Array | None = None  # where the target file says it is
        self._searched, self._searches, self._misses = -math.inf, 0, 0

    def restart(self, base_M_target: Array) -> None:
        self.reset()
        self._last = base_M_target @ self._model.target_M_body

    def correct(self, view: View) -> Estimate | None:
        return self.correct_together([view])

    def correct_together(self, views: Sequence[View]) -> Estimate | None:
        if not views:
            return None
        stamp = sum(view.stamp - views[0].stamp for view in views) / len(views) + views[0].stamp
        for view in views:
            self._tracker.admit(view)
            if view.camera_index == 0:
                self._start = view.base_M_camera @ self._camera_M_start
        state = self._smoother.state
        if state and self._misses and abs(stamp - state.stamp) > self._coast:
            self._smoother.forget()
        state = self._smoother.state
        fit = self._follow(views, stamp, state) if state else self._find(views, stamp)
        if fit is None:
            self._misses += 1
            return None
        self._tracker.learn(fit)
        self._last, self._misses, self._searches = fit.pose, 0, 0
        return self._estimate(fit, stamp)

    def _follow(self, views: Sequence[View], stamp: float, state: Estimate) -> Fit | None:
        tracker = self._tracker
        guess = state.pose_at(min(stamp, state.stamp + max(self._coast, 0.25)))
        fit = tracker.track(views, guess)
        if fit and not tracker.believes(fit, is_following=not self._misses):
            fit = None
        is_sound = fit and (tracker.health(fit) > 0.7 or fit.likeness > 0.5)
        if not is_sound and (self._is_due(stamp) or (fit is None and not self._misses)):
            found = self._search(views, stamp, guess)
            if found and (fit is None or found.score > 1.15 * fit.score):
                return found
        return fit

    def _find(self, views: Sequence[View], stamp: float) -> Fit | None:
        """Look where the object was last, and every third time where the target file says."""
        guess = self._start if self._last is None or self._searches % 3 == 2 else self._last
        guess = self._last if guess is None else guess
        if guess is None or not self._is_due(stamp):
            return None
        self._searches += 1
        return self._search(views, stamp, guess)

    def _is_due(self, stamp: float) -> bool:
        return abs(stamp - self._searched) >= _SEARCH_PERIOD

    def _search(self, views: Sequence[View], stamp: float, guess: Array) -> Fit | None:
        self._searched, fit = stamp, self._tracker.search(views, guess)
        return fit if fit and self._tracker.believes(fit, is_following=False) else None

    def _estimate(self, fit: Fit, stamp: float) -> Estimate:
        pose, covariance, state = fit.pose, fit.covariance, self._smoother.state
        if self._triangulator:
            terms = [term for term in fit.terms if self._tracker.shows(term, True)]
            velocity = state.velocity[:3] if state else np.zeros(3)
            step = self._triangulator.step(fit, terms, stamp, velocity)
            pose, covariance = moved(pose, step), covariance + np.outer(step, step) / _SHARED
        to_base = se3.rotate_twice(pose[:3, :3])
        covariance = to_base @ covariance @ to_base.T
        body = self._smoother.update(stamp, pose, covariance)
        total = body.covariance.copy()
        total[:6, :6] += _SHARED * covariance  # which no filtering averages away
        base_M_target = body.base_M_target @ se3.inverse(self._model.target_M_body)
        lever = np.eye(12)
        arm = base_M_target[:3, 3] - body.base_M_target[:3, 3]
        lever[:3, 3:6] = lever[6:9, 9:] = -se3.skew(arm)
        total = lever @ total @ lever.T
        velocity = lever[6:, 6:] @ body.velocity
        return Estimate(body.stamp, base_M_target, velocity, (total + total.T) / 2)
