"""A Kalman filter on fitted poses. It gives the velocity, and joins unsynchronised cameras."""

import math

import numpy as np

from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.estimation.kalman.innovation import likeliest_manoeuvre
from pbvs_ros.estimation.kalman.motion_model import add_process_noise
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.kernels import eliminate, minus, plus
from pbvs_ros.geometry.se3 import Array

CALM = np.array([2e-3, 2e-2]) ** 2  # least densities of acceleration, in m²/s³ and rad²/s³
_FIRST_SPEEDS = np.repeat([0.1, 0.5], 3)  # deviations of the first velocity, in m/s and rad/s
_MEMORY = 0.15  # seconds over which a manoeuvre is expected to go on
_SURPRISE = 15.0  # squared Mahalanobis distance that is taken for a manoeuvre


class PoseFilter:
    """Constant velocity, with white linear and angular acceleration.

    The acceleration's density is raised when an innovation is too large for it, and then decays to
    `CALM`. So a still object is smoothed well, and one that sets off is not trailed.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.state: Estimate | None = None
        self._density = CALM

    def predict(self, stamp: float) -> Array:
        """The pose at `stamp`. There must be a state."""
        assert self.state is not None
        return plus(self.state.base_M_target, self.state.velocity, float(stamp - self.state.stamp))

    def update(self, stamp: float, pose: Array, covariance: Array) -> Estimate:
        """Fuse a pose. A view that is older than the state is moved up to it."""
        state = self.state
        if state is None:
            full = np.diag(np.append(np.zeros(6), _FIRST_SPEEDS**2))
            full[:6, :6] = covariance
            self.state = Estimate(stamp, pose, np.zeros(6), full)
            return self.state
        if (late := state.stamp - stamp) > 0:
            pose = se3.plus(pose, state.velocity * late)
            stamp = state.stamp
            covariance = covariance + state.covariance[6:, 6:] * late**2
        interval = float(stamp - state.stamp)
        prior = self.predict(stamp)
        self._density = np.maximum(CALM, self._density * math.exp(-interval / _MEMORY))
        innovation = minus(pose, prior)
        spread = _predict(state.covariance, self._density, interval)
        change, posterior, surprise = _correct(spread, innovation, covariance)
        if interval > 1e-3 and surprise > _SURPRISE:
            extra = likeliest_manoeuvre(
                innovation, spread[:6, :6] + covariance, max(interval, 0.01)
            )
            self._density = self._density + extra
            spread = _predict(state.covariance, self._density, interval)
            change, posterior, _ = _correct(spread, innovation, covariance)
        velocity = state.velocity + change[6:]
        self.state = Estimate(stamp, plus(prior, change, 1.0), velocity, posterior)
        return self.state


@kernel
def _predict(covariance: Array, density: Array, interval: float) -> Array:
    """`A P Aᵀ + Q`."""
    spread = covariance.copy()
    for i in range(6):
        for j in range(6):
            drift = interval * covariance[6 + i, 6 + j]
            spread[i, j] += interval * (covariance[6 + i, j] + covariance[i, 6 + j] + drift)
            spread[i, 6 + j] += drift
            spread[6 + i, j] += drift
    add_process_noise(spread, density, interval)
    return spread


@kernel
def _correct(spread: Array, innovation: Array, noise: Array) -> tuple[Array, Array, float]:
    """The state's change, its covariance, and the innovation's squared Mahalanobis distance."""
    rows = np.empty((6, 19))  # [S | H P | innovation]
    for i in range(6):
        for j in range(6):
            rows[i, j] = spread[i, j] + noise[i, j]
        for j in range(12):
            rows[i, 6 + j] = spread[i, j]
        rows[i, 18] = innovation[i]
    eliminate(rows)
    change = np.zeros(12)
    posterior = np.empty((12, 12))
    surprise = 0.0
    for i in range(12):
        for j in range(i, 12):
            total = 0.0 if i < 6 else spread[i, j]
            for k in range(6):  # the pose's rows are R Kᵀ, in which nothing cancels
                total += (noise[i, k] if i < 6 else -spread[i, k]) * rows[k, 6 + j]
            posterior[i, j] = posterior[j, i] = total
        for k in range(6):
            change[i] += spread[i, k] * rows[k, 18]
    for k in range(6):
        surprise += innovation[k] * rows[k, 18]
    return change, posterior, surprise
