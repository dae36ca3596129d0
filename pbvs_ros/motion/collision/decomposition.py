"""Covering a mesh with convex pieces. They never leave any of its surface out."""

import heapq
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.collision.pieces import Piece

_MOST_POINTS, _ROUNDING = 160, 0.0003  # of a piece; and the metres at which fewer will do
_SAMPLES, _PROBES = 5000, 100  # points of the surface; and those from which an excess is measured
_COARSE = 20_000  # triangles, beyond which the cuts are chosen on a sample


@dataclass(order=True)
class _Patch:
    fit: float  # minus the excess, so that the worst is first in a heap
    triangles: Array = field(compare=False)


def cover(name: str, triangles: Array, tolerance: float, most: int) -> tuple[list[Piece], float]:
    """At most `most` pieces for k×3×3 `triangles`, and the depth of the deepest hollow they fill.

    The patch whose hull stands furthest off the surface is halved, until none does by `tolerance`.
    """
    surface = _Surface(triangles)
    heap = [_Patch(-surface.excess(triangles), triangles)]
    while -heap[0].fit > tolerance and len(heap) < most:
        for half in _halve(heapq.heappop(heap).triangles):
            heapq.heappush(heap, _Patch(-surface.excess(half), half))
    pieces = [hull_piece(Piece(name, patch.triangles.reshape(-1, 3))) for patch in heap]
    return pieces, -heap[0].fit


class _Surface:
    """A mesh as random points, and the sides of its triangles that face the air."""

    def __init__(self, triangles: Array) -> None:
        random, normals = np.random.default_rng(0), _normals(triangles)
        shares = random.dirichlet(np.ones(3), _SAMPLES)[:, :, None]
        self._tree = KDTree((triangles[_by_area(normals, _SAMPLES)] * shares).sum(axis=1))
        # The divergence theorem gives a closed mesh the same volume about any point.
        centre, size = triangles.mean(axis=(0, 1)), np.ptp(triangles, axis=(0, 1)).max()
        volume = (normals * (triangles[:, 0] - centre)).sum()
        is_closed = size * np.linalg.norm(normals.sum(axis=0)) < 0.2 * abs(volume)
        self._sides = [np.sign(volume)] if is_closed else [1.0, -1.0]

    def excess(self, patch: Array) -> float:
        """How far from the mesh one can get inside the patch's hull, by going along a normal."""
        sample = patch[:: 1 + len(patch) // _COARSE]
        if len(patch) < 2 or (hull := _hull(sample.reshape(-1, 3))) is None:
            return 0.0
        probes = sample[np.unique(_by_area(_normals(sample), _PROBES))]
        planes = hull.equations[:: 1 + len(hull.equations) // 2000]
        normals, starts, excess = _normals(probes), probes.mean(axis=1), 0.0
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
        depths = -(starts @ planes[:, :3].T + planes[:, 3])
        for ways in (side * normals for side in self._sides):
            slopes = ways @ planes[:, :3].T
            lengths = np.where(slopes > 1e-3, depths / np.maximum(slopes, 1e-3), np.inf).min(axis=1)
            for length in np.outer((0.5, 1.0), np.nan_to_num(lengths, posinf=0.0)):
                apart = self._tree.query(starts + length[:, None] * ways)[0]
                excess = max(excess, np.minimum(apart, length).max())
        if hull.volume < 1e-4 * hull.area:  # a flat frame has no depth, but its hull fills its hole
            hole = hull.area / 2 - np.linalg.norm(_normals(patch), axis=1).sum() / 2
            excess = max(excess, np.sqrt(max(hole, 0.0)) / 4)
        return float(excess)


def hull_piece(piece: Piece) -> Piece:
    """With few points, and a ball that makes up for those that are left out."""
    if (hull := _hull(piece.points)) is None:
        return piece
    points = piece.points[hull.vertices]
    kept, beyond = np.unique([points.argmin(axis=0), points.argmax(axis=0)]), 0.0
    while len(points) > _MOST_POINTS:
        if (hull := _hull(points[kept])) is None:
            kept = np.union1d(kept, np.arange(4))
            continue
        heights = points @ hull.equations[:, :3].T + hull.equations[:, 3]
        worst = heights.max(axis=0)
        if worst.max() < _ROUNDING or len(kept) >= _MOST_POINTS:
            beyond = _distance(points[heights.max(axis=1) > 0], points[kept][hull.simplices])
            points = points[kept]
            break
        faces = np.argsort(-worst)[: max(len(kept) // 3, 1)]
        kept = np.union1d(kept, heights.argmax(axis=0)[faces])
    return Piece(piece.name, points, piece.ball + beyond, 0.0, piece.body, piece.link)


def _distance(points: Array, triangles: Array) -> float:
    """No point is further than this from the triangles."""
    from trimesh.triangles import closest_point

    if not len(points):
        return 0.0
    normals = _normals(triangles)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
    offsets = (normals * triangles[:, 0]).sum(axis=1)
    outward = np.sign(offsets - normals @ triangles.mean(axis=(0, 1)))
    heights = (points @ normals.T - offsets) * outward
    above = np.argsort(-heights, axis=1)[:, :8]  # the faces that each point is most above
    repeated = np.repeat(points, above.shape[1], axis=0)
    with np.errstate(all="ignore"):
        distances = np.linalg.norm(
            closest_point(triangles[above.ravel()], repeated) - repeated, axis=1
        )
    return float(np.nanmin(distances.reshape(above.shape), axis=1).max())


def _hull(points: Array) -> ConvexHull | None:
    """Joggled, so that a flat patch has one."""
    try:
        return ConvexHull(points, qhull_options="QJ") if len(points) > 3 else None
    except QhullError:
        return None


def _normals(triangles: Array) -> Array:
    """Each as long as twice its triangle's area."""
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def _by_area(normals: Array, count: int) -> Array:
    """The indices of `count` triangles, spread evenly over their area."""
    areas = np.linalg.norm(normals, axis=1).cumsum()
    return np.asarray(np.searchsorted(areas, (np.arange(count) + 0.5) / count * areas[-1]))


def _halve(triangles: Array) -> tuple[Array, Array]:
    """By the triangles' centres, at the cut that leaves the least volume in the two hulls."""
    centres = triangles.mean(axis=1)
    every, best, least = 1 + len(triangles) // 400, np.arange(len(triangles)) % 2 == 0, np.inf
    for axis in range(3):
        low, high = centres[:, axis].min(), centres[:, axis].max()
        for share in (0.15, 0.5, 0.85) if high > low else ():
            is_low = centres[:, axis] <= low + share * (high - low)
            hulls = [_hull(triangles[side][::every].reshape(-1, 3)) for side in (is_low, ~is_low)]
            volume = sum(hull.volume + 1e-3 * hull.area for hull in hulls if hull)
            if volume < least and not is_low.all():
                best, least = is_low, volume
    return triangles[best], triangles[~best]
