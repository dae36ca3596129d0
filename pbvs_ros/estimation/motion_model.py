"""Constant velocity with white acceleration: the prediction of the Kalman filters."""

import numpy as np

from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

# Densities from a tremor to a jerk of the hand, in m²/s³ and rad²/s³.
_LINEAR_STEPS = np.append(0.0, np.geomspace(3e-3, 3.0, 7) ** 2)
_ANGULAR_STEPS = np.append(0.0, np.geomspace(1.5e-2, 15.0, 7) ** 2)
_MANOEUVRES = np.array([(a, b) for a in _LINEAR_STEPS for b in _ANGULAR_STEPS])
WILDEST = _MANOEUVRES[-1]


def transition(velocity: Array, interval: float) -> Array:
    """The 12×12 Jacobian of the predicted state's error with respect to the present one's."""
    turn = velocity[3:] * interval
    matrix = np.eye(12)
    matrix[:3, 6:9] = interval * np.eye(3)
    matrix[3:6, 3:6] = se3.exp_rotation(turn)
    matrix[3:6, 9:] = interval * se3.left_jacobian(turn)
    return matrix


def predict(state: Estimate, stamp: float, density: Array) -> Estimate:
    """The state at `stamp`, given the densities of linear and angular acceleration."""
    interval = stamp - state.stamp
    matrix = transition(state.velocity, interval)
    covariance = matrix @ state.covariance @ matrix.T
    length, densities, axes = abs(interval), np.repeat(density, 3), np.arange(6)
    covariance[axes, axes] += densities * length**3 / 3
    covariance[axes, axes + 6] += densities * length * interval / 2
    covariance[axes + 6, axes] += densities * length * interval / 2
    covariance[axes + 6, axes + 6] += densities * length
    return Estimate(stamp, state.pose_at(stamp), state.velocity, covariance)


def likeliest_manoeuvre(innovation: Array, covariance: Array, interval: float) -> Array:
    """The extra densities that best explain a pose innovation with this 6×6 covariance."""
    extra = np.repeat(_MANOEUVRES, 3, axis=1) * abs(interval) ** 3 / 3
    widened = covariance + extra[:, :, None] * np.eye(6)
    misfits = np.linalg.solve(widened, np.tile(innovation[:, None], (len(extra), 1, 1)))[:, :, 0]
    return _MANOEUVRES[np.argmin(misfits @ innovation + np.linalg.slogdet(widened)[1])]
