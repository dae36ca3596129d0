"""The coordinates in which a filter keeps the target's orientation, after Lippiello et al.

A filter always hands out a rotation matrix with an error vector's covariance. The coordinates
decide what "constant velocity" means, and along which curve a correction is applied.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


class Chart(ABC):
    @abstractmethod
    def move(self, rotation: Array, step: Array) -> tuple[Array, Array]:
        """The rotation after a step that starts as the turn `step`, and its 3×3 Jacobian there."""

    @abstractmethod
    def coast(self, rotation: Array, omega: Array, interval: float) -> tuple[Array, Array, Array]:
        """The rotation and angular velocity later on, and the 6×6 transition of their errors."""


class RotationError(Chart):
    """A rotation matrix with a small turn as its error. It has no singularity."""

    def move(self, rotation: Array, step: Array) -> tuple[Array, Array]:
        return se3.exp_rotation(step) @ rotation, np.eye(3)  # exact to first order

    def coast(self, rotation: Array, omega: Array, interval: float) -> tuple[Array, Array, Array]:
        turn, matrix = se3.exp_rotation(omega * interval), np.eye(6)
        matrix[:3, :3], matrix[:3, 3:] = turn, interval * se3.left_jacobian(omega * interval)
        return turn @ rotation, omega, matrix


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

    def move(self, rotation: Array, step: Array) -> tuple[Array, Array]:
        phi = self.of(rotation)
        to_phi = np.linalg.pinv(self.rates(phi), rcond=1e-6)
        moved = phi + to_phi @ step
        return self.rotation(moved), self.rates(moved) @ to_phi

    def coast(self, rotation: Array, omega: Array, interval: float) -> tuple[Array, Array, Array]:
        moved, tangent = self.move(rotation, omega * interval)
        return moved, tangent @ omega, np.kron([[1.0, interval], [0.0, 1.0]], tangent)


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
