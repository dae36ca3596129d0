"""A Kalman filter on fitted poses. It gives the velocity, and joins unsynchronised cameras."""

import numpy as np

from pbvs_ros.estimation import motion_model
from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_CALM = np.array([2e-3, 2e-2]) ** 2  # least densities of acceleration, in m²/s³ and rad²/s³
_FIRST_SPEEDS = np.repeat([0.1, 0.5], 3)
_POSE, _DRIFT, _RATE = np.diag([1] * 6 + [0] * 6), np.eye(12, k=6), np.diag([0] * 6 + [1] * 6)
_HALVES = np.arange(12) // 3 % 2  # which components are linear, and which angular
_MEMORY = 0.15  # seconds over which a manoeuvre is expected to go on


class Smoother:
    def __init__(self) -> None:
        self.state: Estimate | None = None
        self._density = _CALM

    def forget(self) -> None:
        self.state, self._density = None, _CALM

    def update(self, stamp: float, pose: Array, covariance: Array) -> Estimate:
        """Fuse a pose. A view that is older than the state is moved up to it."""
        state = self.state
        if state is None:
            full = np.diag(np.append(np.zeros(6), _FIRST_SPEEDS**2))
            full[:6, :6] = covariance
            self.state = Estimate(stamp, pose, np.zeros(6), full)
            return self.state
        interval, late = max(stamp - state.stamp, 0.0), max(state.stamp - stamp, 0.0)
        if late:
            pose, stamp = se3.plus(pose, state.velocity * late), state.stamp
            covariance = covariance + state.covariance[6:, 6:] * late**2
        self._density = np.maximum(_CALM, self._density * np.exp(-interval / _MEMORY))
        prior = _predict(state, stamp, self._density)
        innovation = se3.minus(pose, prior.base_M_target)
        spread = prior.covariance[:6, :6] + covariance
        if interval > 1e-3 and innovation @ np.linalg.solve(spread, innovation) > 15:
            extra = motion_model.likeliest_manoeuvre(innovation, spread, max(interval, 0.01))
            self._density = self._density + extra
            prior = _predict(state, stamp, self._density)
            spread = prior.covariance[:6, :6] + covariance
        gain = np.linalg.solve(spread, prior.covariance[:6]).T
        change, keep = gain @ innovation, np.eye(12)
        keep[:, :6] -= gain
        self.state = Estimate(
            stamp,
            se3.plus(prior.base_M_target, change),
            prior.velocity + change[6:],
            keep @ prior.covariance @ keep.T + gain @ covariance @ gain.T,
        )
        return self.state


def _predict(state: Estimate, stamp: float, density: Array) -> Estimate:
    """Constant velocity, with white linear and angular acceleration of these densities."""
    interval = stamp - state.stamp
    transition = _POSE + interval * _DRIFT + _RATE
    noise = interval**3 / 3 * _POSE + interval**2 / 2 * (_DRIFT + _DRIFT.T) + interval * _RATE
    covariance = transition @ state.covariance @ transition.T + noise * density[_HALVES]
    return Estimate(stamp, state.pose_at(stamp), state.velocity, covariance)
