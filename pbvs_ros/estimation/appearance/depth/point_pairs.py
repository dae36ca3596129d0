"""Poses of the mesh in a cloud of points, by the point pair features of Drost et al. (2010).

Two points with normals have a distance and three angles that no motion changes. Each pair in the
scene looks up the mesh's pairs that are like it, and votes for where its first point is on the mesh
and for the turn about that point's normal.
"""

import math

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_ANGLES, _TURNS, _DISTANCES = 12, 30, 16  # bins
_KEYS = _DISTANCES * _ANGLES**3
_ALIKE = 300  # the most pairs that are kept of one kind: those of a flat face say little


class PointPairs:
    """The pairs of a mesh's `cloud`, which is `size` metres across."""

    def __init__(self, cloud: Array, size: float) -> None:
        self._size = size
        self._frames = [_frame(row) for row in cloud]
        pairs = [_pairs(frame, cloud, size) for frame in self._frames]
        keys, turns = np.hstack([np.empty((2, 0), int), *pairs])
        firsts = np.repeat(np.arange(len(cloud)), len(cloud))
        shares = _ALIKE / np.bincount(keys + 1)[keys + 1]
        kept = np.flatnonzero((keys >= 0) & (np.random.default_rng(0).random(len(keys)) < shares))
        order = kept[np.argsort(keys[kept].astype(np.int16), kind="stable")]
        self._starts = np.searchsorted(keys[order], np.arange(_KEYS + 1))
        self._entries = np.column_stack([firsts[order], turns[order]]).astype(np.int32)

    def match(self, reference: Array, scene: Array) -> Array:
        """The likeliest `scene_M_body` that puts the mesh's surface through one row of a scene."""
        frame = _frame(reference)
        pairs = _pairs(frame, scene, self._size)
        point, turn = _vote(pairs, self._starts, self._entries, len(self._frames))
        spin = se3.exp_rotation(np.array([0, 0, 2 * math.pi * turn / _TURNS]))
        return se3.inverse(frame) @ se3.compose(spin, (0, 0, 0)) @ self._frames[point]


def _frame(row: Array) -> Array:
    """The pose that takes a point to the origin, and its normal to the z axis."""
    x, y, z = row[3:].tolist()
    sign = math.copysign(1, z)
    k = -1 / (sign + z)
    axes = [[1 + sign * x * x * k, sign * x * y * k, -sign * x], [x * y * k, sign + y * y * k, -y]]
    rotation = np.array([*axes, [x, y, z]])
    return se3.compose(rotation, -rotation @ row[:3])


@kernel
def _pairs(frame: Array, cloud: Array, size: float) -> Array:
    """The key of each point's pair with the origin of `frame`, or -1; and its turn about z."""
    pairs = np.full((2, len(cloud)), -1)
    local = np.empty(6)
    for i in range(len(cloud)):
        for k in range(3):
            local[k] = frame[k, 3]
            for j in range(3):
                local[k] += frame[k, j] * cloud[i, j]
        square = local[0] ** 2 + local[1] ** 2 + local[2] ** 2
        if not (size / _DISTANCES) ** 2 < square < size**2:
            continue
        distance, along = math.sqrt(square), 0.0
        for k in range(3):
            local[3 + k] = 0.0
            for j in range(3):
                local[3 + k] += frame[k, j] * cloud[i, 3 + j]
            along += local[k] * local[3 + k]
        key = min(int(distance / size * _DISTANCES), _DISTANCES - 1)
        for cosine in (local[2] / distance, along / distance, local[5]):
            angle = math.acos(min(max(cosine, -1.0), 1.0))
            key = key * _ANGLES + int(angle / math.pi * (_ANGLES - 2) + 0.5)  # 90° is mid-bin
        pairs[0, i] = key
        pairs[1, i] = int((math.atan2(local[1], local[0]) / (2 * math.pi) + 1) * _TURNS) % _TURNS
    return pairs


@kernel
def _vote(pairs: Array, starts: Array, entries: Array, count: int) -> tuple[int, int]:
    """The mesh's point and the turn with most votes. Pairs that are alike vote once."""
    votes = np.zeros((count, 2 * _TURNS), np.int32)
    voted = np.zeros(_KEYS, np.int32)  # a bit for each turn
    for i in range(pairs.shape[1]):
        key, turn = pairs[0, i], pairs[1, i]
        if key < 0 or voted[key] >> turn & 1:
            continue
        voted[key] |= 1 << turn
        for j in range(starts[key], starts[key + 1]):
            votes[entries[j, 0], _TURNS + turn - entries[j, 1]] += 1
    most = best_point = best_turn = 0
    for point in range(count):
        for turn in range(_TURNS):
            total = votes[point, turn] + votes[point, _TURNS + turn]
            if total > most:
                most, best_point, best_turn = total, point, turn
    return best_point, best_turn
