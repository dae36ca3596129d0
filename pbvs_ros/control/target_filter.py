"""The target's pose and velocity as the law should believe them.

Late stamps, backlash and ringing all make a target seem to move with the arm. That closes a second
loop, through the estimate, which is stable only if little gets round it. So the law does not get
the estimate itself. A still target is smoothed, which costs no time, since it is still in the base
frame. A moving one is tracked with as much bandwidth as the cell has shown that it can bear.
"""

import math

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.filter_steps import alpha_beta_gamma, smooth
from pbvs_ros.control.gain_schedule import Bandwidths
from pbvs_ros.control.history import History
from pbvs_ros.control.motion_detector import MotionDetector
from pbvs_ros.control.uncertainty import SURE, Uncertainty
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_GAP = 0.4  # seconds without an estimate after which the filter starts anew
_FIRST = 0.5  # seconds for which a new target is simply averaged
_BLEND = 0.08  # seconds in which it changes between still and moving


class TargetFilter:
    """All states are 2×3 steps from an anchor. `path` is the estimate itself, in those terms.

    Each principal axis of the estimate's uncertainty is filtered with its own bandwidth. `motion`
    says whether the target is taken to move.
    """

    uncertainty_share = 1.0  # of an estimate's standard deviation, by which it wavers
    _anchor: Array
    _origin: Array  # the anchor's own place on the path
    _still: Array
    _began: float

    def __init__(self) -> None:
        self.stamp, self.motion = -math.inf, MotionDetector()
        self._start(np.eye(4), 0.0)

    @property
    def is_new(self) -> bool:
        return self.stamp == self._began

    @property
    def is_tracking(self) -> bool:
        """Whether it believes in any velocity."""
        return any(self._belief)

    def update(
        self,
        estimate: Estimate,
        pose: Array,
        uncertainty: Uncertainty,
        bandwidths: Bandwidths,
        remaining: float,
    ) -> None:
        """Take the `pose` of the target's centre. The camera is `remaining` metres off its goal."""
        interval = float(estimate.stamp - self.stamp)
        if not -0.1 < interval < _GAP:
            self._start(pose, estimate.stamp)
            self.stamp = estimate.stamp
        if not 0 < interval < _GAP:
            return
        self.stamp, self._pose, self._uncertainty = estimate.stamp, pose, uncertainty
        step = se3.minus(pose, self._anchor)
        self.path = self._origin + step.reshape(2, 3)
        if max(map(abs, step.tolist()[3:])) > 0.4:
            self._anchor, self._origin = pose, self.path
        weights = self._weights()
        self._track(estimate, interval, bandwidths)
        age = self.stamp - self._began + interval
        mean = interval / age if age < _FIRST else 0.0
        axes, spreads, rate = uncertainty.axes, uncertainty.camera_deviations, bandwidths.smoothing
        smooth(self._still, self.path, axes, spreads, weights, rate * interval, remaining, mean)
        self._blend(interval, weights)

    def detect_motion(
        self,
        history: History,
        uncertainty: Uncertainty,
        doubt: float,
        is_wary: bool,
        followed: float,
    ) -> None:
        """Decide from the `history` whether the target moves, as `MotionDetector.update` does."""
        self.motion.update(history, uncertainty, doubt, is_wary, followed)

    def is_worth_following(self, error: Array, least: Array, uncertainty: Uncertainty) -> bool:
        """Whether an arm that is within its tolerance should still take up this mean error.

        The error's parts are along the uncertainty's axes, and `least` is the finest tolerance.
        """
        return False

    def coarsest(self, uncertainty: Uncertainty) -> Array:
        """For each half, the most of a lasting error that may be put down to the arm's backlash."""
        return np.full(2, math.inf)

    def at(self, time: float, weight: float) -> tuple[Array, Array]:
        """The centre's pose and velocity. `weight` is the share of its motion that is predicted."""
        place, velocity = self._still[1], np.zeros((2, 3))
        if self.is_tracking:
            tracked, moving = self._tracked(weight * (time - self.stamp))
            place = place + self._uncertainty.scaled(tracked - place, self._shares)
            velocity = self._uncertainty.scaled(moving, weight * self._shares)
        return se3.plus(self._pose, (place - self.path).ravel()), velocity.ravel()

    def _start(self, pose: Array, stamp: float) -> None:
        self._pose = self._anchor = pose
        self.path = self._origin = np.zeros((2, 3))
        self._still = np.zeros((2, 2, 3))  # after the first and the second stage
        self._motion = np.zeros((3, 2, 3))  # position, velocity and acceleration
        self._input, self._input_lag = np.zeros((2, 3)), 0.0  # the path, with no ringing
        self._belief = [0.0, 0.0]  # for each half, from 0 for a still target to 1 for a moving one
        self._began, self._is_turned = stamp, False

    def _weights(self) -> Array:
        """A tilt that cannot be seen is left as it was last known, unless it has surely changed.

        Its sign may be wrong, and then every step towards it would show it further off.
        """
        uncertainty, weights = self._uncertainty, np.ones((2, 3))
        if uncertainty.is_turn_visible:
            self._is_turned = False
            return weights
        change = uncertainty.along(self._still[0] - self._still[1])[1] / uncertainty.deviations[1]
        unseen = (np.abs(change) * (uncertainty.visibility[1] < 1)).max()
        self._is_turned = unseen > (1 if self._is_turned else SURE)
        if not self._is_turned:
            weights[1] = uncertainty.visibility[1]
        return weights

    def _blend(self, interval: float, weights: Array) -> None:
        """Go over between the two filters. While the target moves, the smoother is kept with it."""
        for half, is_moving in enumerate(self.motion.is_moving.tolist()):
            belief = self._belief[half]
            belief += (is_moving - belief) * min(interval / _BLEND, 1.0)
            self._belief[half] = belief if belief > 0.01 else 0.0
        if self.is_tracking:
            self._shares, tracked = np.array(self._belief)[:, None] * weights, self._tracked(0.0)[0]
            for stage in self._still:
                stage += self._uncertainty.scaled(tracked - stage, self._shares)

    def _track(self, estimate: Estimate, interval: float, bandwidths: Bandwidths) -> None:
        """An α-β-γ filter, behind a first-order lag that keeps ringing out."""
        if more := bandwidths.ring_filter - self._input_lag:
            self._input -= more * self._motion[1]
            self._motion[0] -= more * self._motion[1]
            self._input_lag = bandwidths.ring_filter
        self._input += interval / (interval + self._input_lag) * (self.path - self._input)
        axes, spreads = self._uncertainty.axes, self._uncertainty.camera_deviations
        alpha_beta_gamma(self._motion, self._input, axes, spreads, bandwidths.tracking, interval)

    def _tracked(self, ahead: float) -> tuple[Array, Array]:
        motion, ahead = self._motion, ahead + self._input_lag
        gained = ahead * motion[2]
        return motion[0] + ahead * (motion[1] + gained / 2), motion[1] + gained


class AveragedTargetFilter(TargetFilter):
    """For estimates that are filtered over seconds, and step with each pose of a slow detector.

    Differences of such steps would ring, so it follows the estimate's own velocity, and takes the
    target to move while that velocity stands out from its covariance.
    """

    uncertainty_share = 0.25

    def detect_motion(
        self,
        history: History,
        uncertainty: Uncertainty,
        doubt: float,
        is_wary: bool,
        followed: float,
    ) -> None:
        """The estimates have said so already."""

    def is_worth_following(self, error: Array, least: Array, uncertainty: Uncertainty) -> bool:
        """An average that has been refined is, though the goal is still reached."""
        tolerances = np.maximum(1.5 * least, SURE * uncertainty.deviations)
        return max(se3.magnitudes((error / tolerances).ravel())) > 1

    def coarsest(self, uncertainty: Uncertainty) -> Array:
        """An average is too slow to show backlash, so an error that lasts is a target's creep."""
        return np.where(self.motion.is_moving, math.inf, uncertainty.claimed.max(axis=1))

    def update(
        self,
        estimate: Estimate,
        pose: Array,
        uncertainty: Uncertainty,
        bandwidths: Bandwidths,
        remaining: float,
    ) -> None:
        variances = estimate.covariance.diagonal()[6:].reshape(2, 3)
        squares = (estimate.velocity.reshape(2, 3) ** 2).sum(axis=1)
        self.motion.is_moving = squares > variances.sum(axis=1) / 3
        super().update(estimate, pose, uncertainty, bandwidths, remaining)

    def _track(self, estimate: Estimate, interval: float, bandwidths: Bandwidths) -> None:
        position, velocity, given = (
            self._motion[0],
            self._motion[1],
            estimate.velocity.reshape(2, 3),
        )
        share = -math.expm1(-2 * bandwidths.smoothing * interval)
        position += interval * given
        position += share * (self.path - position)
        velocity += share * (given - velocity)


def create_target_filter(target: Target) -> TargetFilter:
    return AveragedTargetFilter() if target.is_averaged else TargetFilter()
