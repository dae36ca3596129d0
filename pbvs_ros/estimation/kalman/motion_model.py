"""Constant velocity with white acceleration: the prediction of the Kalman filters."""

import numpy as np

from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.estimation.kalman.orientation import Chart
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

# Densities from a tremor to a jerk of the hand, in m²/s³ and rad²/s³.
LINEAR_STEPS = np.append(0.0, np.geomspace(3e-3, 3.0, 7) ** 2)
ANGULAR_STEPS = np.append(0.0, np.geomspace(1.5e-2, 15.0, 7) ** 2)
_MANOEUVRES = np.array([(a, b) for a in LINEAR_STEPS for b in ANGULAR_STEPS])
WILDEST = _MANOEUVRES[-1]
_TURNS = np.ix_([3, 4, 5, 9, 10, 11], [3, 4, 5, 9, 10, 11])


def coast(state: Estimate, stamp: float, chart: Chart) -> tuple[Estimate, Array]:
    """The state at `stamp` without process noise, and the 12×12 transition of its error."""
    interval, pose, velocity = stamp - state.stamp, state.base_M_target, state.velocity
    matrix = np.eye(12)
    matrix[:3, 6:9] = interval * np.eye(3)
    rotation, omega, matrix[_TURNS] = chart.coast(pose[:3, :3], velocity[3:], interval)
    moved = se3.compose(rotation, pose[:3, 3] + interval * velocity[:3])
    covariance = matrix @ state.covariance @ matrix.T
    return Estimate(stamp, moved, np.concatenate([velocity[:3], omega]), covariance), matrix


def white_acceleration(density: Array, interval: float) -> Array:
    """Q for the densities of linear and angular acceleration."""
    shape = [[interval**3 / 3, interval**2 / 2], [interval**2 / 2, interval]]
    return np.kron(shape, np.diag(np.repeat(density, 3)))


def likeliest_manoeuvre(innovation: Array, covariance: Array, interval: float) -> Array:
    """The extra densities that best explain a pose innovation with this 6×6 covariance."""
    extra = np.repeat(_MANOEUVRES, 3, axis=1) * interval**3 / 3
    widened = covariance + extra[:, :, None] * np.eye(6)
    misfits = np.linalg.solve(widened, np.tile(innovation[:, None], (len(extra), 1, 1)))[:, :, 0]
    return _MANOEUVRES[np.argmin(misfits @ innovation + np.linalg.slogdet(widened)[1])]
