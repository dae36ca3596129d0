"""Pieces and their pairs, packed for the kernels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.collision.contacts import measure_pairs
from pbvs_ros.motion.collision.frames import place
from pbvs_ros.motion.collision.gjk import BODY, CENTRE, RADIUS
from pbvs_ros.motion.collision.pieces import Piece

_BATCH = 32  # pairs that are measured at a time in the search for the nearest


class Nearest(NamedTuple):
    distance: float
    clearance: float
    names: str
    points: Array  # 2×3, in the base frame


@dataclass(frozen=True, eq=False)
class Scene:
    """In each of `pairs`, the first piece is on the later body. Each has one of `clearances`."""

    joints: Array
    pieces: tuple[Piece, ...]
    table: Array
    points: Array
    pairs: Array
    clearances: Array

    @staticmethod
    def empty(joints: Array) -> "Scene":
        pairs = np.zeros((0, 2), np.int64)
        return Scene(joints, (), np.zeros((0, 12)), np.zeros((0, 3)), pairs, np.zeros(0))

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array]:
        """The first arguments of each kernel."""
        return self.joints, self.table, self.points, self.pairs

    @property
    def bodies(self) -> Array:
        return self.table[:, BODY].astype(np.int64)

    def extended(self, pieces: Sequence[Piece], rows: Array, clearance: float) -> "Scene":
        """With more pieces and their `rows`, each paired with all that are on other bodies."""
        if not pieces:
            return self
        points = [piece.points for piece in pieces]
        bounds = np.cumsum([len(self.points), *map(len, points)])
        table = np.vstack([self.table, np.column_stack([rows, bounds[:-1], bounds[1:]])])
        bodies = table[:, BODY]
        moving = np.flatnonzero(bodies)
        is_new = np.arange(len(table)) >= len(self.table)
        later, earlier = np.nonzero(
            (bodies[moving, None] > bodies) & (is_new[moving, None] | is_new)
        )
        pairs = np.vstack([self.pairs, np.column_stack([moving[later], earlier])])
        clearances = np.append(self.clearances, np.full(len(later), clearance))
        everything = np.concatenate([self.points, *points])
        return Scene(self.joints, (*self.pieces, *pieces), table, everything, pairs, clearances)

    def only(self, chosen: Array) -> "Scene":
        """With these of its pairs."""
        return replace(self, pairs=self.pairs[chosen], clearances=self.clearances[chosen])

    def names(self, pair: int) -> str:
        return " and ".join(self.pieces[piece].name for piece in self.pairs[pair])

    def distances(self, q: Array) -> Array:
        return np.asarray(measure_pairs(*self.arrays, q)[:, 0])

    def motions(self, q: Array) -> Array:
        """For each body, the 4×4 motion that takes its pieces from home to where they are."""
        frames = place(self.joints, q)
        motions = np.tile(np.eye(4), (len(frames), 1, 1))
        motions[:, :3, :3], motions[:, :3, 3] = frames[:, :9].reshape(-1, 3, 3), frames[:, 9:]
        return motions

    def nearest(self, q: Array) -> Nearest | None:
        """The pair with the least to spare beyond its clearance."""
        if not len(self.pairs):
            return None
        motions, a, b = self.motions(q)[self.bodies], *self.pairs.T
        centres = np.einsum("nij,nj->ni", motions[:, :3, :3], self.table[:, CENTRE : CENTRE + 3])
        centres, radii = centres + motions[:, :3, 3], self.table[:, RADIUS]
        bounds = (
            np.linalg.norm(centres[a] - centres[b], axis=1) - radii[a] - radii[b] - self.clearances
        )
        order, best, least = np.argsort(bounds), None, np.inf
        for first in range(0, len(order), _BATCH):
            if bounds[order[first]] > least:
                break
            batch = order[first : first + _BATCH]
            results = measure_pairs(*self.arrays[:3], self.pairs[batch], q)
            spare = results[:, 0] - self.clearances[batch]
            if spare[index := spare.argmin()] < least:
                pair, points, least = batch[index], results[index, 1:].reshape(2, 3), spare[index]
                best = Nearest(results[index, 0], self.clearances[pair], self.names(pair), points)
        return best
