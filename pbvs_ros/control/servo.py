"""One twist for one estimate: the law, prediction through all delays, and feed-forward."""

import math

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target import Target
from pbvs_ros.control import view_keeping
from pbvs_ros.control.feed_forward import TargetMotion
from pbvs_ros.control.law import servo_twist, straight_twist
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.twist_log import TwistLog

_LEVER = 0.4  # metres of the tip's travel for a radian of a joint's, roughly
_BRAKING, _EASING = 1.3, 0.8  # below the 2 and 1 of a stop at the acceleration or the jerk limit
_QUIET = 0.3  # share of the gain that is left for an error within the estimate's noise
_VAGUE = (0.01, 0.1)  # standard deviations of a pose at which the speed limits are halved


class Servo:
    """Steers a frame on the tip, called the camera here, to where it sees the target at the goal.

    `camera` is that camera's model, if there is one whose view should be kept.
    """

    def __init__(self, cell: Cell, target: Target) -> None:
        self.settings = cell.control
        self.camera: Camera | None = None
        self._centre, self._outline = target.centre, view_keeping.outline(target.points)
        self._is_camera = cell.steers_camera
        self._min_distance = cell.guard.min_distance if cell.steers_camera else 0.0
        is_model_free = cell.estimator.lower() == "epipolar_pf"
        is_auto_straight = cell.control.law == "auto" and (is_model_free or not cell.steers_camera)
        self._goes_straight = cell.control.law == "initial_frame" or is_auto_straight
        self._acceleration, self._jerk = min(cell.robot.max_acceleration), min(cell.robot.max_jerk)
        self._period = 1 / 30
        self._motion, self._sent = TargetMotion(), TwistLog(cell.control.timeout)

    def observe(self, estimate: Estimate, period: float) -> Array:
        """Take every estimate, enabled or not. Returns the velocity in which it is believed."""
        self._period = period
        self._motion.update(estimate)
        return self._motion.velocity(estimate.stamp)

    def twist(
        self, estimate: Estimate, now: float, base_M_camera: Array, goal: Array, tip_M_camera: Array
    ) -> Array:
        """The tip's twist in its own frame, for the moment at which the arm will act on it."""
        settings, lag = self.settings, self.settings.arm_lag
        if (pending := self._sent.mean(now - lag, now)) is not None:
            base_M_camera = base_M_camera @ se3.plus(np.eye(4), pending * lag)
        weight, ahead = settings.feed_forward, now + lag - estimate.stamp
        shift = weight * ahead * self._motion.velocity(estimate.stamp + ahead / 2)
        camera_M_base = se3.inverse(base_M_camera)
        seen = camera_M_base @ se3.plus(estimate.base_M_target, shift)
        if self._goes_straight:
            way = straight_twist(seen, goal, 1.0)
        else:
            way = servo_twist(seen, goal, self._centre, 1.0)
        deviations = np.sqrt(np.abs(estimate.covariance.diagonal()[:6]).reshape(2, 3).sum(axis=1))
        caution = 1 + (deviations / _VAGUE).max() ** 2
        limits = settings.max_linear_speed / caution, settings.max_angular_speed / caution
        gain = self._gain(way, se3.minus(seen, goal), deviations)
        velocity = se3.rotate_twice(camera_M_base[:3, :3]) @ self._motion.velocity(now + lag)
        velocity[:3] += se3.skew(seen[:3, 3]) @ velocity[3:]
        twist = se3.saturate(gain * way + weight * velocity, *limits)
        points = se3.transform(seen, self._outline)
        if self.camera and self._is_camera:
            twist = view_keeping.keep_in_view(
                twist, points, se3.transform(goal, self._outline), self.camera
            )
        if self._min_distance:
            twist = view_keeping.keep_away(
                twist, np.vstack([points, points.mean(axis=0)]), self._min_distance
            )
        to_tip = se3.adjoint(tip_M_camera)
        tip_twist = se3.saturate(to_tip @ se3.saturate(twist, *limits), *limits)
        self._sent.add(now, np.linalg.solve(to_tip, tip_twist))
        return tip_twist

    def _gain(self, way: Array, error: Array, deviations: Array) -> float:
        """The gain, lowered within the noise, and where the arm or the camera is too slow."""
        linear, angular = se3.magnitudes(way)
        remaining = max(linear / _LEVER, angular, 1e-9)
        braking = min(
            math.sqrt(_BRAKING * self._acceleration / remaining),
            _EASING * (self._jerk / remaining) ** (1 / 3),
        )
        clarity = (np.array(se3.magnitudes(error)) / (3 * deviations + 1e-9)).max()
        return min(self.settings.gain * min(max(clarity, _QUIET), 1.0), braking, 0.6 / self._period)
