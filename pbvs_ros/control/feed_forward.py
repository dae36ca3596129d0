"""The target's motion as the controller should believe it."""

import math

import numpy as np

from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry.se3 import Array

# A wrong time offset makes the arm's own acceleration look like the target's velocity. Smoothing
# keeps the gain of that loop under one for errors of 50 ms.
_SMOOTHING, _TREND = 0.2, 0.35  # time constants of the velocity and the acceleration, in seconds
_FILTER_LAG = 0.06  # seconds by which an estimator's velocity typically trails
_NOISE, _MOTION = 12.0, 35.0  # χ² of a velocity that is surely noise, and surely motion


class TargetMotion:
    """A smoothed velocity and its trend. What could be noise counts as nothing, so no arm hunts."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._velocity, self._acceleration = np.zeros(6), np.zeros(6)
        self._stamp, self._belief = -math.inf, 0.0

    def update(self, estimate: Estimate) -> None:
        interval, self._stamp = estimate.stamp - self._stamp, estimate.stamp
        if not 0 <= interval < 0.3:
            self._velocity, self._acceleration, self._belief = np.zeros(6), np.zeros(6), 0.0
            return
        rate = (estimate.velocity - self._velocity) / (_SMOOTHING + interval)
        self._velocity = self._velocity + rate * interval
        self._acceleration += (rate - self._acceleration) * interval / (_TREND + interval)
        # Both must be significant: the first falls at once on a stop, and the second is quiet.
        variances = np.abs(estimate.covariance.diagonal()[6:]) + 1e-9
        evidence = min((v**2 / variances).sum() for v in (estimate.velocity, self._velocity))
        belief = min(max((evidence - _NOISE) / (_MOTION - _NOISE), 0.0), 1.0)
        self._belief += (belief - self._belief) * interval / (0.05 + interval)

    def velocity(self, stamp: float) -> Array:
        """The velocity at `stamp`, in the base frame's axes."""
        lead = stamp - self._stamp + _SMOOTHING + _FILTER_LAG
        return self._belief * (self._velocity + lead * self._acceleration)
