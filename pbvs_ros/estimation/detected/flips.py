"""Undoing the half turns by which a detector mistakes an object that looks alike both ways."""

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

# None, and one about each of the target's axes. Two of them make the one at their indices' XOR.
_TURNS = [np.eye(4), *(np.diag(np.append(2 * axis - 1, 1)) for axis in np.eye(3))]
_NEAR = 0.6  # radians from a half turn within which a pose is one
_LEAD, _ENOUGH, _MEMORY = 3, 10, 300  # poses


class Flips:
    """Counts the poses that are turned each way, and keeps to the way of the majority.

    Once that `is_settled`, it takes a majority of two to one to change it, so that a run of flips
    is ridden out.
    """

    def __init__(self) -> None:
        self._votes, self.is_settled = np.array([1.0, 0, 0, 0]), False

    def undone(self, pose: Array, expected: Array) -> Array | None:
        """`pose`, turned back if that makes it as `expected`; None if `expected` is the flip."""
        near = (
            i for i, turn in enumerate(_TURNS) if se3.separation(pose @ turn, expected)[1] < _NEAR
        )
        if (index := next(near, None)) is None:
            return pose
        votes = self._votes = self._votes * (1 - self.is_settled / _MEMORY)
        votes[index] += 1
        if index and votes[index] > (2 * votes[0] + _LEAD if self.is_settled else votes[0]):
            self._votes = votes[np.arange(4) ^ index]
            return None
        self.is_settled |= bool(votes[0] >= votes[1:].max() + _LEAD or votes.sum() >= _ENOUGH)
        return pose @ _TURNS[index]


def undo_flips(poses: list[Array]) -> list[Array]:
    """A recording's poses, each turned the way that is nearest to the last few."""
    undone = poses[:1]
    for pose in poses[1:]:
        options = [pose @ turn for turn in _TURNS]
        angles = [[se3.separation(option, last)[1] for last in undone[-5:]] for option in options]
        undone.append(options[int(np.median(angles, axis=1).argmin())])
    return undone
