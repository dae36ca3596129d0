"""Fixing the tilt of a small flat target by the plane that depth shows it to lie in.

The features' error in tilt is a bias, and so is much of the depth's. Neither averages away, so they
are weighed against each other once, after each has had its own filter.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation.depth.plane import measure_plane
from pbvs_ros.estimation.detected.models import ADAPTIVE, ORIENTATION, Half, Sample
from pbvs_ros.estimation.detected.track import Track
from pbvs_ros.estimation.interface import Estimate, View
from pbvs_ros.geometry import planar, se3
from pbvs_ros.geometry.se3 import Array

_NORMAL = Half(slice(0, 3), ORIENTATION.unit)  # a normal, in the place of a pose's translation
_PASSING, _LASTING = 0.7, 0.8  # shares of a plane's deviation that change with each frame, and not
_CALIBRATION = 0.005  # radians by which a depth camera's whole image may be tilted
_SHARP = 0.002  # radians; a tilt that the features give as well as this needs no depth
_LIFE = 0.5  # seconds for which a measured plane is used
_PATIENCE = 0.1  # seconds for which a different plane must be seen before it is believed
_REFRESH, _OVERDUE = 0.06, 0.15  # seconds between planes, when there is time and when there is not
_DECIDED = 9.0  # lead in χ² that decides between a pose and its mirror image
_GATE = 14.0  # χ² beyond which the features and the plane disagree
_FURTHEST = 0.5  # radians; a plane that disagrees by more is something else's


class DepthTilt:
    """`is_wanted` is false while the features alone give the tilt well."""

    def __init__(self, target: Target) -> None:
        assert target.normal is not None
        self._target, self._normal, self.is_wanted = target, target.normal, True
        self.reset()

    def reset(self) -> None:
        self._track = Track(_NORMAL, ADAPTIVE, _PATIENCE)
        self._sample: Sample | None = None
        self._unmeasured: tuple[View, Estimate] | None = None
        self._measured = -math.inf  # the stamp of the last view whose plane was measured
        self._bias_variance = 0.0  # of the normal, which no filter averages away

    def correct(self, estimate: Estimate, views: Sequence[View], ambiguity: Array) -> Estimate:
        """`ambiguity` is the part of the covariance that allows for the target's mirror image."""
        self.is_wanted = estimate.covariance.diagonal()[3:6].sum() > 2 * _SHARP**2
        for view in views:
            if self.is_wanted and view.depth and len(view.features):
                self._unmeasured = view, estimate
        self.refresh(_OVERDUE)
        if self._sample is None or abs(estimate.stamp - self._sample.stamp) > _LIFE:
            return estimate
        normal, turning, variance = self._plane(self._sample, estimate.stamp)
        sure = replace(estimate, covariance=estimate.covariance - ambiguity)
        rivals = [sure, self._mirrored(sure, views[0].base_M_camera)]
        costs = [self._innovation(rival, normal, variance)[2] for rival in rivals]
        if abs(costs[0] - costs[1]) > _DECIDED and min(costs) < _GATE:
            estimate = rivals[int(np.argmin(costs))]
        return self._fused(estimate, normal, turning, variance)

    def refresh(self, age: float = _REFRESH) -> None:
        """Measure the newest depth, if the last was measured over `age` before it."""
        if self._unmeasured and self._unmeasured[0].stamp - self._measured > age:
            self._measured = self._unmeasured[0].stamp
            self._measure(*self._unmeasured)

    def _measure(self, view: View, estimate: Estimate) -> None:
        """Fit the plane under the target, and filter its normal in the base frame."""
        assert view.depth is not None
        seen = se3.inverse(view.base_M_camera) @ estimate.pose_at(view.stamp)
        if (plane := measure_plane(view.depth, self._target, seen)) is None:
            return
        variance = (_PASSING * plane.deviation) ** 2 + (_CALIBRATION / 10) ** 2
        pose = se3.pose(view.base_M_camera[:3, :3] @ plane.normal)
        sample = Sample(view.stamp, pose, variance / _NORMAL.unit**2 * np.eye(3))
        if self._track.take(self._track.test(sample)) or self._track.models is None:
            bias = (_LASTING * plane.deviation) ** 2 + _CALIBRATION**2
            kept = math.exp((self._sample.stamp - view.stamp) / _LIFE) if self._sample else 0.0
            self._sample, self._bias_variance = sample, bias + kept * (self._bias_variance - bias)

    def _plane(self, sample: Sample, stamp: float) -> tuple[Array, Array, float]:
        """The normal in the base frame, its angular velocity, and its variance on each axis."""
        normal, rate, covariance = sample.pose[:3, 3], np.zeros(3), sample.noise
        if self._track.models and (pose := self._track.likeliest_pose(stamp)) is not None:
            state, covariance = self._track.models.belief()
            normal, rate = pose[:3, 3] / np.linalg.norm(pose[:3, 3]), state[3:] * _NORMAL.unit
        variance = covariance[0, 0] * _NORMAL.unit**2 + self._bias_variance
        return normal, se3.skew(normal) @ rate, variance

    def _mirrored(self, estimate: Estimate, base_M_camera: Array) -> Estimate:
        """The other pose of a flat target that gives this camera nearly the same image."""
        seen = se3.inverse(base_M_camera) @ estimate.base_M_target
        mirror = base_M_camera @ planar.mirrored(seen, self._target.centre, self._normal)
        return replace(
            estimate, base_M_target=mirror, velocity=estimate.velocity * np.repeat([1, 0], 3)
        )

    def _innovation(
        self, estimate: Estimate, normal: Array, variance: float
    ) -> tuple[Array, Array, float]:
        """The turn from the target's normal to the plane's; the axes of a tilt; and its χ²."""
        own = estimate.base_M_target[:3, :3] @ self._normal
        turn = se3.skew(own) @ normal * math.copysign(1.0, own @ normal)
        turn *= math.asin(min(sine := float(np.linalg.norm(turn)), 1.0)) / max(sine, 1e-12)
        axes = np.linalg.svd(own[None])[2][1:]
        spread = axes @ estimate.covariance[3:6, 3:6] @ axes.T + variance * np.eye(2)
        return turn, axes, float(axes @ turn @ np.linalg.solve(spread, axes @ turn))

    def _fused(
        self, estimate: Estimate, normal: Array, turning: Array, variance: float
    ) -> Estimate:
        """A Kalman update of the pose by the plane's normal, which fixes two axes of rotation."""
        turn, axes, cost = self._innovation(estimate, normal, variance)
        if np.linalg.norm(turn) > _FURTHEST and cost > _GATE:
            return estimate
        covariance = estimate.covariance.copy()
        if cost > _GATE:  # the features are further off than they know
            arm = estimate.base_M_target[:3, :3] @ self._target.centre
            about_centre = np.append(se3.skew(arm) @ turn, turn)
            covariance[:6, :6] += np.outer(about_centre, about_centre)
        cross = covariance[:6, 3:6] @ axes.T
        gain = cross @ np.linalg.inv(axes @ cross[3:] + variance * np.eye(2))
        covariance[:6, :6] -= gain @ cross.T
        covariance[:6, 6:] = covariance[6:, :6] = 0
        velocity = estimate.velocity + gain @ axes @ (turning - estimate.velocity[3:])
        pose = se3.plus(estimate.base_M_target, gain @ axes @ turn)
        return Estimate(estimate.stamp, pose, velocity, covariance)
