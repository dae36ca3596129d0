"""Stacks of poses, n×4×4: what `geometry/se3.py` does for one."""

import numpy as np
from scipy.spatial.transform import Rotation

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_GENERATORS = np.array([se3.skew(axis).ravel() for axis in np.eye(3)])
_HALF_SPAN = 0.025  # seconds either way over which a velocity is taken
_AT_REST = (0.005, 0.02)  # m/s and rad/s


def compose(rotations: Array, places: Array) -> Array:
    poses = np.tile(np.eye(4), (len(places), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = rotations, places
    return poses


def inverse(poses: Array) -> Array:
    back = poses[:, :3, :3].transpose(0, 2, 1)
    return compose(back, -(back @ poses[:, :3, 3:])[:, :, 0])


def log_rotations(rotations: Array) -> Array:
    """The angle-axis vectors of rotation matrices.

    SciPy takes several times as long, since it checks them, so it does only those near a half turn.
    """
    sines = (rotations - rotations.transpose(0, 2, 1))[:, (2, 0, 1), (1, 2, 0)] / 2
    lengths = np.maximum(np.linalg.norm(sines, axis=1), 1e-30)
    angles = np.arctan2(lengths, (np.einsum("nii->n", rotations) - 1) / 2)
    vectors = sines * (angles / lengths)[:, None]
    if (is_large := angles > 3.0).any():
        vectors[is_large] = Rotation.from_matrix(rotations[is_large]).as_rotvec()
    return np.asarray(vectors)


def angles_between(first: Array, second: Array) -> Array:
    """The angles between the rotations of two stacks of poses, which broadcast."""
    traces = np.einsum("...ij,...ij->...", first[..., :3, :3], second[..., :3, :3])
    return np.asarray(np.arccos(np.clip((traces - 1) / 2, -1, 1)))


def nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left * (1, 1, np.linalg.det(left @ right)) @ right)


def plus(poses: Array, steps: Array) -> Array:
    turned = Rotation.from_rotvec(steps[:, 3:]).as_matrix() @ poses[:, :3, :3]
    return compose(turned, poses[:, :3, 3] + steps[:, :3])


def minus(first: Array, second: Array) -> Array:
    turned = first[:, :3, :3] @ second[:, :3, :3].transpose(0, 2, 1)
    return np.hstack([first[:, :3, 3] - second[:, :3, 3], log_rotations(turned)])


def mean(poses: Array) -> Array:
    """The chordal mean of the rotations, and the median of the positions."""
    rotation = nearest_rotation(poses[:, :3, :3].sum(axis=0))
    return se3.compose(rotation, np.median(poses[:, :3, 3], axis=0))


def skews(vectors: Array) -> Array:
    return (vectors @ _GENERATORS).reshape(-1, 3, 3)


class Trajectory:
    """Poses over time. Stamps may come in any order, and may repeat."""

    def __init__(self, stamps: Array, poses: Array) -> None:
        self.stamps, first = np.unique(stamps, return_index=True)
        self._poses = poses[first]
        self._steps = minus(self._poses[1:], self._poses[:-1])
        gaps = np.diff(self.stamps)
        self._is_hole = gaps > min(max(5 * np.median(gaps), 0.1), 0.5)
        self._is_hole &= np.abs(self._steps).max(axis=1) > 1e-4  # some drivers are silent at rest

    def at(self, stamps: Array) -> Array:
        """The interpolated poses. Beyond either end, the pose there."""
        index = self._interval(stamps)
        start, end = self.stamps[index], self.stamps[index + 1]
        fractions = np.clip((stamps - start) / (end - start), 0, 1)
        return plus(self._poses[index], fractions[:, None] * self._steps[index])

    def rates(self, stamps: Array) -> Array:
        """Velocities, as steps of `plus` a second. What may be mere noise counts as rest."""
        rates = minus(self.at(stamps + _HALF_SPAN), self.at(stamps - _HALF_SPAN)) / (2 * _HALF_SPAN)
        speeds = np.linalg.norm(rates.reshape(-1, 2, 3), axis=2)
        return rates * (speeds > _AT_REST).any(axis=1, keepdims=True)

    def covers(self, stamps: Array, margin: float) -> Array:
        """Whether there are poses, without a hole, for `margin` seconds around each stamp."""
        holes = np.append(0, np.cumsum(self._is_hole))
        first, last = self._interval(stamps - margin), self._interval(stamps + margin)
        is_whole = holes[first] == holes[last + 1]
        return is_whole & (stamps - margin >= self.stamps[0]) & (stamps + margin <= self.stamps[-1])

    def gaps(self, stamps: Array) -> Array:
        """The time from each stamp to the nearest pose."""
        index = self._interval(stamps)
        return np.minimum(abs(stamps - self.stamps[index]), abs(stamps - self.stamps[index + 1]))

    def _interval(self, stamps: Array) -> Array:
        return np.clip(np.searchsorted(self.stamps, stamps) - 1, 0, len(self.stamps) - 2)
