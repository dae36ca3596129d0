"""Correcting a prior with one view's features."""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.estimation.kalman.innovation import Manoeuvre
from pbvs_ros.estimation.kalman.orientation import CHARTS, RotationError
from pbvs_ros.estimation.kalman.segments import SegmentSighting
from pbvs_ros.estimation.kalman.update import Iteration, iterate
from pbvs_ros.geometry import kernels, se3
from pbvs_ros.geometry.jit import floats, helper, short_kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.sighting import Sighting, linearise, normal_equations

# A sighting's table, `base_M_camera`, the inverse of R, and the prior's `base_M_target`.
_Points = tuple[Array, Array, float, Array]


@dataclass(eq=False, slots=True)
class Measurement:
    """A view's inliers, with all that is needed to fuse them, for the first time or again."""

    stamp: float
    camera_index: int
    base_M_camera: Array
    sighting: Sighting
    variance: float  # of a coordinate, in px²
    manoeuvre: Manoeuvre  # that led up to the view


class Corrector:
    """Gives `update.iterate` the residuals of the features, in the filter's own coordinates.

    Points with a rotation matrix, which is the default, are linearised by a kernel. Segments and
    the other coordinates are linearised with NumPy.
    """

    def __init__(self, target: Target, settings: FilterSettings, is_iterated: bool) -> None:
        iterations = settings.iterations if is_iterated else 1
        self._iteration = iterations, settings.settled**2.0, settings.update == "printed"
        self._chart, self._with_points = CHARTS[settings.orientation], settings.features == "mixed"
        has_segments = settings.features != "points" and len(target.segments) > 0
        self._segments = target.segments if has_segments else None

    def correct(self, prior: Estimate, seen: Measurement) -> Estimate:
        """The posterior."""
        if self._segments is not None or type(self._chart) is not RotationError:
            return self._correct_in_chart(prior, seen)
        pose, velocity = prior.base_M_target.copy(), prior.velocity.copy()
        covariance = prior.covariance.copy()
        points = seen.sighting.table, floats(seen.base_M_camera), 1 / seen.variance, pose
        _correct_by_points(points, velocity, covariance, self._iteration)
        return Estimate(prior.stamp, pose, velocity, covariance)

    def _correct_in_chart(self, prior: Estimate, seen: Measurement) -> Estimate:
        features: Sighting | SegmentSighting = seen.sighting
        if self._segments is not None:
            features = SegmentSighting(seen.sighting, self._segments, self._with_points)
        camera_M_base = se3.inverse(seen.base_M_camera)
        turn = se3.rotate_twice(camera_M_base[:3, :3])

        def measure(start: Array, step: Array) -> Array:
            pose, tangent = self._chart.move(start, step)
            residuals, jacobian = features.linearise(camera_M_base @ pose)
            jacobian = jacobian @ turn @ tangent
            return floats(jacobian.T @ np.column_stack([jacobian, residuals]) / seen.variance)

        step, covariance = iterate(measure, prior.base_M_target, prior.covariance, self._iteration)
        pose, tangent = self._chart.move(prior.base_M_target, step)
        velocity, both = tangent @ (prior.velocity + step[6:]), np.kron(np.eye(2), tangent)
        return Estimate(prior.stamp, pose, velocity, both @ covariance @ both.T)


@short_kernel
def _correct_by_points(points: _Points, velocity: Array, covariance: Array, how: Iteration) -> None:
    """Turn the prior's pose, velocity and covariance into the posterior's, in place."""
    step, updated = iterate(_measure_points, points, covariance, how)
    kernels.store_plus(points[3], step, 1.0, points[3])
    kernels.copy(updated, covariance)
    for i in range(6):
        velocity[i] += step[6 + i]


@helper
def _measure_points(points: _Points, step: Array) -> Array:
    table, base_M_camera, weight, prior = points
    rows = linearise(table, base_M_camera, kernels.plus(prior, step, 1.0))
    system: Array = normal_equations(rows, weight)
    return system
