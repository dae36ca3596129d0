"""The cell's estimator, guarded against jumps in time and results that are not finite."""

import math

import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.estimation.interface import Estimate, Setup, View
from pbvs_ros.estimation.registry import create_estimator
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.timeline import TIME_JUMP

# Seconds that the first camera has to itself: only it knows the goal, and so which orientation
# of a symmetric target is meant.
_HEAD_START = 1.0


class Observer:
    """Feeds views to the estimator that the cell names, and keeps its latest estimate."""

    def __init__(self, setup: Setup) -> None:
        try:
            self._estimator = create_estimator(setup.cell.estimator, setup)
        except InputError as error:
            raise InputError(f"{setup.cell.source}: {error}") from None
        self._coast = setup.cell.filter.coast
        self._oldest, self._newest = math.inf, -math.inf
        self.estimate: Estimate | None = None

    def observe(self, view: View) -> Estimate | None:
        """The estimate that this view gave, if it gave one."""
        if view.stamp < self._newest - TIME_JUMP:
            self._estimator.reset()
            self.estimate, self._oldest, self._newest = None, math.inf, -math.inf
        self._oldest, self._newest = min(self._oldest, view.stamp), max(self._newest, view.stamp)
        if view.camera_index and not self.estimate and view.stamp < self._oldest + _HEAD_START:
            return None
        estimate = self._estimator.correct(view)
        if estimate is None:
            return None
        parts = (estimate.base_M_target, estimate.velocity, estimate.covariance)
        if not all(np.isfinite(part).all() for part in parts):
            self._estimator.reset()
            return None
        self.estimate = estimate
        return estimate

    def expected(self, stamp: float, base_M_camera: Array) -> Array | None:
        """`camera_M_target` at `stamp`, unless the target is lost."""
        if self.estimate is None or abs(stamp - self.estimate.stamp) > self._coast + 1e-6:
            return None
        return se3.inverse(base_M_camera) @ self.estimate.pose_at(stamp)
