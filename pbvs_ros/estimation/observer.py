"""The cell's estimator, guarded against jumps in time and results that are not finite."""

import math
import time

import numpy as np

from pbvs_ros.config.files import errors_in
from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.errors import InputError
from pbvs_ros.estimation.depth.tilt import DepthTilt
from pbvs_ros.estimation.interface import Estimate, Setup, View
from pbvs_ros.estimation.pixel_bias import PixelBias
from pbvs_ros.estimation.registry import create_estimator
from pbvs_ros.estimation.selection import Selector
from pbvs_ros.estimation.timing.stamp_checks import FrameCheck
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.timeline import TIME_JUMP

SIMULTANEOUS = 0.004  # seconds within which the exposures of different cameras count as one
# Seconds that the first camera has to itself: only it knows the goal, and so which orientation
# of a symmetric target is meant.
_HEAD_START = 1.0
_FRESH = 0.15  # seconds for which an estimate is good enough to choose features by


class Observer:
    """Feeds views to the estimator that the cell names, and keeps its latest estimate."""

    def __init__(self, setup: Setup) -> None:
        cell, self.target = setup.cell, setup.target
        with errors_in(cell.source):
            self.estimator = create_estimator(cell.estimator, setup)
            if isinstance(setup.target, DetectedTarget):
                if not self.estimator.takes_detections:
                    raise InputError(f'estimator "{cell.estimator}" takes no detector\'s poses.')
            elif not (setup.target.has_features or self.estimator.needs_images):
                raise InputError(
                    f'estimator "{cell.estimator}" needs features, and {cell.target} has none. '
                    "Choose vvs_wls for a mesh, or epipolar_pf for a texture."
                )
        if cell.steers_camera and (goal := starting_goal(cell).camera_M_goal) is not None:
            self.estimator.aim(goal)
        self._coast, self._bias = cell.filter.coast, PixelBias(setup.target, cell.filter.pixel_bias)
        budget = 0 if self.estimator.takes_detections else cell.filter.budget
        self._selector = Selector(setup.target, budget) if budget else None
        is_flat = setup.target.has_features and setup.target.normal is not None
        self._tilt = DepthTilt(setup.target) if is_flat else None
        self._has_depth = False  # whether any view has had it
        self._oldest, self._newest = math.inf, -math.inf
        self.work = 0.0  # seconds that the estimator took over the last views
        self._check, self.problem = FrameCheck(), ""  # why the last view was passed over
        self.estimate: Estimate | None = None

    @property
    def seen(self) -> str:
        """What the estimator says that it saw, when it found nothing."""
        return str(getattr(self.estimator, "seen", ""))

    @property
    def wants_depth(self) -> bool:
        return self.estimator.needs_images or bool(self._tilt and self._tilt.is_wanted)

    def observe(self, *views: View) -> Estimate | None:
        """The estimate that a view, or several simultaneous ones, gave; if they gave one."""
        problems = [self._check.problem(view) for view in views]
        self.problem = max(problems)
        views = tuple(view for view, problem in zip(views, problems, strict=True) if not problem)
        if not views:
            return None
        stamp = views[0].stamp
        if stamp < self._newest - TIME_JUMP:
            self.estimator.reset()
            self.estimate, self._oldest, self._newest = None, math.inf, -math.inf
            if self._tilt:
                self._tilt.reset()
        self._oldest, self._newest = min(self._oldest, stamp), max(self._newest, stamp)
        is_early = not self.estimate and stamp < self._oldest + _HEAD_START
        if is_early and all(view.camera_index for view in views):
            return None
        if self._selector:
            for view in views:
                self._selector.note(view)
        estimator, start = self.estimator, time.perf_counter()
        try:
            estimate = (
                estimator.correct_together(views) if views[1:] else estimator.correct(views[0])
            )
        except np.linalg.LinAlgError:  # an absurd camera pose has ruined its state
            estimator.reset()
            return None
        self.work = time.perf_counter() - start
        if estimate is None:
            return None
        parts = (estimate.base_M_target, estimate.velocity, estimate.covariance)
        if not all(np.isfinite(part).all() for part in parts):
            estimator.reset()
            return None
        self.estimate = estimate = self._bias.widen(estimate, views)
        self._has_depth = self._has_depth or any(view.depth for view in views)
        if self._tilt and self._has_depth:
            self.estimate = self._tilt.correct(estimate, views, self._bias.ambiguity)
        return self.estimate

    def upkeep(self) -> None:
        """Renew the pixel bias and the depth's plane. Call it once an estimate has been sent."""
        self._bias.refresh()
        if self._tilt:
            self._tilt.refresh()

    def expected(self, stamp: float, base_M_camera: Array) -> Array | None:
        """`camera_M_target` at `stamp`, unless the target is lost."""
        if self.estimate is None or abs(stamp - self.estimate.stamp) > self._coast + 1e-6:
            return None
        return se3.inverse(base_M_camera) @ self.estimate.pose_at(stamp)

    def wanted(self, camera_index: int, stamp: float) -> Array | None:
        """The features that a camera should measure under the budget. None means all."""
        if self._selector is None or self.estimate is None or stamp - self.estimate.stamp > _FRESH:
            return None
        return self._selector.select(self.estimate).get(camera_index)
