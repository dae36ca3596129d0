"""The coordinates in which a filter keeps the target's orientation, after Lippiello et al.

A filter always hands out a rotation matrix with an error vector's covariance. The coordinates
decide what "constant velocity" means, and along which curve a correction is applied.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.estimation.kalman import motion_model
from pbvs_ros.estimation.kalman.motion_model import Density
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


class Chart(ABC):
    @abstractmethod
    def move(self, pose: Array, step: Array) -> tuple[Array, Array]:
        """The pose after a step that starts out as `se3.plus` does, and the 6×6 Jacobian there."""

    @abstractmethod
    def predict(self, state: Estimate, stamp: float, density: Density) -> Estimate:
        """The state at `stamp`, if the coordinates change at constant rates but for the noise."""


class RotationError(Chart):
    """A rotation matrix with a small turn as its error. It has no singularity."""

    def move(self, pose: Array, step: Array) -> tuple[Array, Array]:
        return se3.plus(pose, step), np.eye(6)  # exact to first order

    def predict(self, state: Estimate, stamp: float, density: Density) -> Estimate:
        return motion_model.predict(state, stamp, density)


class Coordinates(Chart):
    """Numbers `φ` that change at constant rates, with `ω = T(φ) φ̇` in the base frame."""

    @abstractmethod
    def of(self, rotation: Array) -> Array:
        """`φ`."""

    @abstractmethod
    def rotation(self, phi: Array) -> Array:
        """The rotation that `φ` stands for."""

    @abstractmethod
    def rates(self, phi: Array) -> Array:
        """`T(φ)`."""

    def move(self, pose: Array, step: Array) -> tuple[Array, Array]:
        phi, tangent = self.of(pose[:3, :3]), np.eye(6)
        to_phi = np.linalg.pinv(self.rates(phi), rcond=1e-6)
        moved = phi + to_phi @ step[3:6]
        tangent[3:, 3:] = self.rates(moved) @ to_phi
        return se3.compose(self.rotation(moved), pose[:3, 3] + step[:3]), tangent

    def predict(self, state: Estimate, stamp: float, density: Density) -> Estimate:
        interval = float(stamp - state.stamp)
        pose, tangent = self.move(state.base_M_target, state.velocity * interval)
        matrix = np.kron([[1.0, interval], [0.0, 1.0]], tangent)
        covariance = motion_model.propagate(matrix, state.covariance, density, interval)
        return Estimate(stamp, pose, tangent @ state.velocity, covariance)


class Quaternion(Coordinates):
    """Four numbers, normalised after each step."""

    def of(self, rotation: Array) -> Array:
        return se3.quaternion(rotation)

    def rotation(self, phi: Array) -> Array:
        return se3.rotation_from_quaternion(phi)

    def rates(self, phi: Array) -> Array:
        return 2 * np.column_stack([phi[3] * np.eye(3) + se3.skew(phi[:3]), -phi[:3]]) / (phi @ phi)


class RollPitchYaw(Coordinates):
    """`Rz(yaw) Ry(pitch) Rx(roll)`, singular at a pitch of ±90° in the base frame."""

    def of(self, rotation: Array) -> Array:
        yaw = math.atan2(rotation[1, 0], rotation[0, 0])
        rest = se3.exp_rotation(np.array([0, 0, -yaw])) @ rotation
        return np.array(
            [math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0]), yaw]
        )

    def rotation(self, phi: Array) -> Array:
        roll, pitch, yaw = (se3.exp_rotation(turn) for turn in np.diag(phi))
        return yaw @ pitch @ roll

    def rates(self, phi: Array) -> Array:
        (_, cp, cy), (_, sp, sy) = np.cos(phi), np.sin(phi)
        return np.array([[cy * cp, -sy, 0], [sy * cp, cy, 0], [-sp, 0, 1]])


CHARTS: dict[str, Chart] = {
    "rotation_error": RotationError(),
    "quaternion": Quaternion(),
    "roll_pitch_yaw": RollPitchYaw(),
}
