"""The target's pose and velocity as the law should believe them.

Late stamps, backlash and ringing all make a target seem to move with the arm. That closes a second
loop, through the estimate, which is stable only if little gets round it. So the law does not get
the estimate itself. A still target is smoothed, which costs no time, since it is still in the base
frame. A moving one is tracked with as much bandwidth as the cell has shown that it can bear.
"""

import math

import numpy as np

from pbvs_ros.control.gain_schedule import Bandwidths
from pbvs_ros.control.uncertainty import SURE, Uncertainty
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_GAP = 0.4  # seconds without an estimate after which the filter starts anew
_CLEAR = 0.003  # metres of the camera's uncertainty at which a direction's bandwidth is halved
_NEAR = 0.02  # metres from the goal at which the smoothing is twice as quick
_FIRST = 0.5  # seconds for which a new target is simply averaged
_BLEND = 0.08  # seconds in which it changes between still and moving
_SLOW_POLE = 0.7  # of the tracker's acceleration, over its other two


class TargetFilter:
    """All states are 2×3 steps from an anchor. `path` is the estimate itself, in those terms."""

    _anchor: Array
    _origin: Array  # the anchor's own place on the path
    _still: Array
    _belief: Array  # for each half, from 0 for a still target to 1 for a moving one

    def __init__(self) -> None:
        self.stamp = -math.inf
        self._start(np.eye(4), 0.0)

    @property
    def is_new(self) -> bool:
        return self.stamp == self._began

    def update(
        self,
        stamp: float,
        pose: Array,
        uncertainty: Uncertainty,
        bandwidths: Bandwidths,
        remaining: float,
        is_moving: Array,
    ) -> None:
        """Take the pose of the target's centre. The camera is `remaining` metres from its goal."""
        interval = stamp - self.stamp
        if not -0.1 < interval < _GAP:
            self._start(pose, stamp)
            self.stamp = stamp
        if not 0 < interval < _GAP:
            return
        self.stamp, self._pose, self._uncertainty = stamp, pose, uncertainty
        step = se3.minus(pose, self._anchor).reshape(2, 3)
        self.path = self._origin + step
        if np.abs(step[1]).max() > 0.4:
            self._anchor, self._origin = pose, self.path
        vagueness = uncertainty.deviations * uncertainty.levers
        clarity, heed = 1 / (1 + vagueness / _CLEAR), self._heed()
        self._track(interval, bandwidths, clarity)
        # From afar, what was seen before matters little, and no sway has time to grow.
        haste = np.maximum(np.sqrt(clarity), 0.25) + remaining / (_NEAR + 3 * vagueness)
        self._smooth(interval, bandwidths.smoothing * haste, heed)
        self._belief += (is_moving[:, None] - self._belief) * min(interval / _BLEND, 1.0)
        self._belief *= self._belief > 0.01
        self._shares = self._belief * heed
        if self._belief.any():
            self._still += uncertainty.scaled(self._tracked(0.0)[0] - self._still, self._shares)

    def at(self, time: float, weight: float) -> tuple[Array, Array]:
        """The centre's pose and velocity. `weight` is the share of its motion that is predicted."""
        place, velocity = self._still[1], np.zeros((2, 3))
        if self._belief.any():
            tracked, moving = self._tracked(weight * (time - self.stamp))
            place = place + self._uncertainty.scaled(tracked - place, self._shares)
            velocity = self._uncertainty.scaled(moving, weight * self._shares)
        return se3.plus(self._pose, (place - self.path).ravel()), velocity.ravel()

    def _start(self, pose: Array, stamp: float) -> None:
        self._pose = self._anchor = pose
        self.path = self._origin = self._input = np.zeros((2, 3))
        self._still = np.zeros((2, 2, 3))  # after the first and the second stage
        self._motion = np.zeros((3, 2, 3))  # position, velocity and acceleration
        self._belief, self._began, self._input_lag = np.zeros((2, 1)), stamp, 0.0
        self._is_turned = False

    def _heed(self) -> Array:
        """A tilt that cannot be seen is left as it was last known, unless it has surely changed.

        Its sign may be wrong, and then every step towards it would show it further off.
        """
        uncertainty = self._uncertainty
        heed = np.array([np.ones(3), uncertainty.visibility[1]])
        if heed.min() == 1:
            self._is_turned = False
            return heed
        change = uncertainty.along(self._still[0] - self._still[1])[1] / uncertainty.deviations[1]
        self._is_turned = (np.abs(change) * (heed[1] < 1)).max() > (1 if self._is_turned else SURE)
        return np.maximum(heed, self._is_turned)

    def _smooth(self, interval: float, rates: Array, heed: Array) -> None:
        """Two first-order stages. They begin as a plain mean."""
        (first, second), age = self._still, self.stamp - self._began + interval
        mean = interval / age * (age < _FIRST)
        gains = np.maximum(-np.expm1(-2 * rates * interval), 1.5 * mean)
        first += self._uncertainty.scaled(self.path - first, gains)
        gains = np.maximum(-np.expm1(-rates * interval) * heed, mean)
        second += self._uncertainty.scaled(first - second, gains)

    def _track(self, interval: float, bandwidths: Bandwidths, clarity: Array) -> None:
        """An α-β-γ filter, with its poles at the bandwidth, behind a lag that keeps ringing out."""
        position, velocity, acceleration = self._motion
        if (more := bandwidths.ring_filter - self._input_lag) != 0:
            self._input, self._input_lag = self._input - more * velocity, bandwidths.ring_filter
            position -= more * velocity
        share = interval / (interval + self._input_lag)
        self._input = self._input + share * (self.path - self._input)
        position += interval * (velocity + interval / 2 * acceleration)
        velocity += interval * acceleration
        fast = np.exp(-bandwidths.tracking * clarity * interval)
        slow = fast**_SLOW_POLE
        alpha, gamma = 1 - fast * fast * slow, (1 - fast) ** 2 * (1 - slow)
        beta = 3 - alpha - gamma / 2 - 2 * fast - slow
        gains = np.array([alpha, beta / interval, gamma / interval**2])
        self._motion += self._uncertainty.scaled(self._input - position, gains)

    def _tracked(self, ahead: float) -> tuple[Array, Array]:
        (position, velocity, acceleration), ahead = self._motion, ahead + self._input_lag
        gained = ahead * acceleration
        return position + ahead * (velocity + gained / 2), velocity + gained


class AveragedTargetFilter(TargetFilter):
    """For estimates that are filtered over seconds, and step with each pose of a slow detector.

    Differences of such steps would ring, so it follows the estimate's own `velocity`, 2×3.
    """

    velocity = np.zeros((2, 3))

    def _track(self, interval: float, bandwidths: Bandwidths, clarity: Array) -> None:
        position, velocity, _ = self._motion
        share = -math.expm1(-2 * bandwidths.smoothing * interval)
        position += interval * self.velocity
        position += share * (self.path - position)
        velocity += share * (self.velocity - velocity)
