"""The motions that lay the mesh on itself, exactly or nearly. Each is a `body_M_body`.

Poses that differ by an exact one are the same answer. Those that differ by a near one are rivals,
which only a small feature tells apart.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.estimation.appearance.work import Work
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_POINTS = 20_000
_SPACING, _EXACT = 0.04, 0.012  # between the points, and the error allowed; as shares of the radius
_STRAYS = 0.003  # the share of the surface that an exact symmetry may leave unmatched
_LEEWAYS = np.geomspace(0.2, 0.005, 9)  # the robust loss's scale in each step of ICP, in radii
_SAME = np.radians(10)  # between two motions that count as one
_MOST, _TRIES = 64, 160  # symmetries that are kept, and alignments that are tried
_MOST_NEAR = 23  # as many as a cube with one mark has


@dataclass(frozen=True, eq=False)
class Symmetries:
    """`exact` begins with the identity, and samples any free spin."""

    exact: list[Array]
    near: list[Array]


class SymmetrySearch:
    """Finds symmetries by ICP of the mesh's surface, which is sampled when it is first needed."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def nearest(self, motion: Array) -> Array | None:
        """The exact symmetry within some 30° of a motion, if there is one."""
        aligned = self._align(motion)
        return aligned if aligned is not None and self._unmatched(aligned) < _STRAYS else None

    def find_all(self) -> Work[Symmetries]:
        """Align the surface with itself, from turns that are spread about its principal axes."""
        points = self._surface[0].data
        centre, axes = points.mean(axis=0), np.linalg.eigh(np.cov(points.T))[1]
        yield 15 + self._model.cost
        turns = np.vstack([Rotation.create_group(group).as_matrix() for group in "OI"])
        starts = [se3.compose(turn, centre - turn @ centre) for turn in axes @ turns @ axes.T]
        found = [(0.0, np.eye(4))]
        tries = 0
        while starts and len(found) < _MOST and tries < _TRIES:
            start, known = starts.pop(0), [motion for _, motion in found]
            if _is_among(start, known):
                continue
            motion, tries = self._align(start), tries + 1
            yield 4
            if motion is not None and not _is_among(motion, known):
                found.append((self._unmatched(motion), motion))
                starts = [motion @ other for _, other in found] + starts  # two make a third
                yield 8
        exact = [motion for unmatched, motion in found if unmatched < _STRAYS]
        near: list[Array] = []
        for _, motion in sorted(found, key=lambda entry: entry[0]):
            if not any(_is_among(se3.inverse(k) @ motion, exact) for k in (exact[0], *near)):
                near.append(motion)
        return Symmetries(exact, near[:_MOST_NEAR])

    @cached_property
    def _surface(self) -> tuple[cKDTree, Array]:
        """Points in random order, even over the surface, and their normals of either sign."""
        model, random = self._model, np.random.default_rng(0)
        corners = model.vertices[model.faces]
        sides = corners[:, 1:] - corners[:, :1]
        areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
        faces = random.choice(len(areas), _POINTS, p=areas / areas.sum())
        points = np.einsum("ni,nij->nj", random.dirichlet((1, 1, 1), _POINTS), corners[faces])
        return cKDTree(points), model.planes[faces, :3]

    def _align(self, motion: Array) -> Array | None:
        """Point-to-plane alignment from a motion; None if under three quarters of it then meet."""
        (tree, normals), radius = self._surface, self._model.radius
        for leeway in _LEEWAYS:
            points = se3.transform(motion, tree.data[:100])
            distances, nearest = tree.query(points, eps=0.5)
            normal = normals[nearest]
            heights = ((tree.data[nearest] - points) * normal).sum(axis=1)
            rows = np.hstack([normal, np.cross(points, normal) / radius])
            scale = 3 * np.median(np.abs(heights)) + leeway * radius
            weighted = rows.T / (1 + (heights / scale) ** 2)
            step = np.linalg.solve(weighted @ rows + 0.05 * np.eye(6), weighted @ heights)
            motion = se3.compose(se3.exp_rotation(step[3:] / radius), step[:3]) @ motion
        return motion if np.mean(distances < _SPACING * radius) > 0.75 else None

    def _unmatched(self, motion: Array) -> float:
        """The share of the surface that a motion takes off the surface."""
        (tree, normals), radius = self._surface, self._model.radius
        points = se3.transform(motion, tree.data[:1500])
        distances, nearest = tree.query(points, k=5)
        heights = ((tree.data[nearest] - points[:, None]) * normals[nearest]).sum(axis=2)
        is_met = (np.abs(heights) < _EXACT * radius) & (distances < 1.5 * _SPACING * radius)
        return float(1 - is_met.any(axis=1).mean())


def _is_among(motion: Array, motions: list[Array]) -> bool:
    """Whether its rotation is within `_SAME` of one of theirs."""
    traces = np.einsum("nij,ij->n", np.array(motions)[:, :3, :3], motion[:3, :3])
    return bool(traces.max() > 1 + 2 * np.cos(_SAME))
