"""One twist for one estimate: the law, prediction through all delays, and feed-forward."""

import math
from dataclasses import replace

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.feed_forward import TargetMotion
from pbvs_ros.control.law import servo_twist, straight_twist
from pbvs_ros.control.view_keeping import ViewKeeper
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.twist_log import TwistLog
from pbvs_ros.motion.feedback import Feedback, Hindrance

_LEVER = 0.4  # metres of the tip's travel for a radian of a joint's, roughly
_BRAKING, _EASING = 1.2, 0.8  # below the 2 and 1 of a stop at the acceleration or the jerk limit
_QUIET = 0.3  # share of the gain that is left for an error within the estimate's noise
_VAGUE = (0.01, 0.1)  # standard deviations of a pose at which the speed limits are halved
# The generator blends each twist in over half a cycle, and then holds it. Over a slow camera's
# whole cycle, prediction would be less sure than the gain that it buys.
_BRIDGING, _LONGEST_BRIDGING = 0.9, 0.04
_HERE = np.eye(4)
_Pair = tuple[float, float]  # linear and angular


class Servo:
    """Steers a frame on the tip, called the camera here, to where it sees the target at the goal.

    `camera` is that camera's model, if there is one whose view should be kept.
    """

    def __init__(self, cell: Cell, target: Target) -> None:
        self.settings = cell.control
        self.camera: Camera | None = None
        self.arm = Feedback()
        self._is_detouring = False
        self._centre = target.centre
        self._view = (
            ViewKeeper(target.points, cell.guard.min_distance) if cell.steers_camera else None
        )
        is_model_free = cell.estimator.lower() == "epipolar_pf"
        is_auto_straight = cell.control.law == "auto" and (is_model_free or not cell.steers_camera)
        self._goes_straight = cell.control.law == "initial_frame" or is_auto_straight
        self._acceleration, self._jerk = min(cell.robot.max_acceleration), min(cell.robot.max_jerk)
        self._period = 1 / 30
        self._motion, self._sent = TargetMotion(), TwistLog(cell.control.timeout)

    @property
    def max_speeds(self) -> _Pair:
        """The stricter of our own limits and the generator's."""
        (linear, angular), settings = self.arm.max_speeds, self.settings
        return min(settings.max_linear_speed, linear), min(settings.max_angular_speed, angular)

    def begin_move(self) -> None:
        """Forget what hindered the last one."""
        self.arm, self._is_detouring = replace(self.arm, hindrance=Hindrance.NONE), False

    def observe(self, estimate: Estimate, period: float) -> Array:
        """Take every estimate, enabled or not. Returns the velocity in which it is believed."""
        self._period = period
        self._motion.update(estimate)
        return self._motion.velocity(estimate.stamp)

    def twist(
        self, estimate: Estimate, now: float, base_M_camera: Array, goal: Array, tip_M_camera: Array
    ) -> Array:
        """The tip's twist in its own frame, for the moment at which the arm will act on it."""
        deviations = _deviations(estimate)
        seen, carried = self._predict(estimate, now, base_M_camera)
        way = self._way(seen, goal)
        caution = 1 + max(deviations[0] / _VAGUE[0], deviations[1] / _VAGUE[1]) ** 2
        limits = self.max_speeds[0] / caution, self.max_speeds[1] / caution
        gain = self._gain(way, se3.separation(seen, goal), deviations)
        twist = se3.saturate(gain * way + carried, *limits)
        if self._view:
            twist = self._view.bend(twist, seen, goal, self.camera)
        tip_twist = se3.carry(tip_M_camera, twist)
        excess = max(se3.overspeed(twist, *limits), se3.overspeed(tip_twist, *limits))
        self._sent.add(now, twist / excess)
        return tip_twist / excess

    def _way(self, seen: Array, goal: Array) -> Array:
        """The law's twist at a gain of one.

        Keeping the target centred swings the camera round it, which can stretch the arm to its
        end. A straight line between two poses within reach seldom does.
        """
        if self.settings.law == "auto" and self.arm.hindrance is Hindrance.SINGULARITY:
            self._is_detouring = True
        if self._goes_straight or self._is_detouring:
            return straight_twist(seen, goal, 1.0)
        return servo_twist(seen, goal, self._centre, 1.0)

    def _predict(self, estimate: Estimate, now: float, base_M_camera: Array) -> tuple[Array, Array]:
        """For when the arm acts: the target in the camera, and the twist that would keep it so."""
        bridging = min(_BRIDGING * self._period, _LONGEST_BRIDGING)
        weight, lag = self.settings.feed_forward, self.settings.arm_lag or self.arm.lag + bridging
        if (pending := self._sent.mean(now - lag, now)) is not None:
            base_M_camera = base_M_camera @ se3.plus(_HERE, pending * lag)
        ahead = now + lag - estimate.stamp
        shift = weight * ahead * self._motion.velocity(estimate.stamp + ahead / 2)
        base_M_target = se3.plus(estimate.base_M_target, shift)
        camera_M_base = se3.inverse(base_M_camera)
        seen = camera_M_base @ base_M_target
        at_target = camera_M_base.copy()  # the base's axes, with the target's origin
        at_target[:, 3] = seen[:, 3]
        return seen, se3.carry(at_target, weight * self._motion.velocity(now + lag))

    def _gain(self, way: Array, errors: _Pair, deviations: _Pair) -> float:
        """The gain, lowered within the noise, and where the arm or the camera is too slow."""
        linear, angular = se3.magnitudes(way)
        remaining = max(linear / _LEVER, angular, 1e-9)
        braking = min(
            math.sqrt(_BRAKING * self._acceleration / remaining),
            _EASING * (self._jerk / remaining) ** (1 / 3),
        )
        clarity = max(e / (3 * d + 1e-9) for e, d in zip(errors, deviations, strict=True))
        return min(self.settings.gain * min(max(clarity, _QUIET), 1.0), braking, 0.6 / self._period)


def _deviations(estimate: Estimate) -> _Pair:
    """The standard deviations of the position and of the orientation."""
    variances = [min(abs(value), 1e12) for value in estimate.covariance.diagonal().tolist()]
    return math.sqrt(sum(variances[:3])), math.sqrt(sum(variances[3:6]))
