"""The motions that lay the mesh on itself, exactly or nearly.

Poses that differ by an exact one are the same answer. Those that differ by a near one are rivals,
which only a small feature tells apart.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from pbvs_ros.estimation.appearance.finding.work import Work
from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_SAME = np.radians(10)
_MOST_NEAR = 23  # as many as a cube with one mark has
_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class Symmetries:
    """Each is a `body_M_body`. `exact` begins with the identity, and samples any free spin."""

    exact: list[Array]
    near: list[Array]


def find_symmetries(model: Model) -> Work[Symmetries]:
    """Align the surface with itself, from turns that are spread about its principal axes."""
    points, normals = _sample(model)
    tree, centre = cKDTree(points), points.mean(axis=0)
    axes = np.linalg.eigh(np.cov(points.T))[1]
    yield 10 + model.cost
    turns = np.vstack([Rotation.create_group(group).as_matrix() for group in "OI"])
    exact, near = [np.eye(4)], []
    for turn in axes @ turns @ axes.T:
        motion = se3.compose(turn, centre - turn @ centre)
        for _ in range(10):
            step, misses = _step(tree, normals, se3.transform(motion, points[:100]), model.radius)
            motion = se3.compose(se3.exp_rotation(step[3:]), step[:3]) @ motion
            if np.abs(step[3:]).max() < 1e-3:
                break
        yield 2.5
        if np.mean(misses < 0.04 * model.radius) < 0.75 or _is_among(motion, exact):
            continue
        misses = _step(tree, normals, se3.transform(motion, points[:1500]), model.radius)[1]
        if np.mean(misses > 0.012 * model.radius) < 0.004:
            exact.append(motion)
        else:
            near.append((misses.mean(), motion))
        yield 3
    distinct: list[Array] = []
    for _, motion in sorted(near, key=lambda entry: entry[0]):
        is_known = any(_is_among(se3.inverse(k) @ motion, exact) for k in (exact[0], *distinct))
        distinct += [] if is_known else [motion]
    return Symmetries(exact, distinct[:_MOST_NEAR])


def _is_among(motion: Array, motions: list[Array]) -> bool:
    traces = np.einsum("nij,ij->n", np.array(motions)[:, :3, :3], motion[:3, :3])
    return bool(traces.max() > 1 + 2 * np.cos(_SAME))


def _sample(model: Model) -> tuple[Array, Array]:
    """Points in random order, even over the surface, and their normals of either sign."""
    random, corners = np.random.default_rng(0), model.vertices[model.faces]
    sides = corners[:, 1:] - corners[:, :1]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    faces = random.choice(len(areas), _POINTS, p=areas / areas.sum())
    points = np.einsum("ni,nij->nj", random.dirichlet((1, 1, 1), _POINTS), corners[faces])
    return points, model.planes[faces, :3]


def _step(tree: cKDTree, normals: Array, points: Array, radius: float) -> tuple[Array, Array]:
    """A step of point-to-plane alignment, and each point's distance from the surface."""
    distances, nearest = tree.query(points, eps=0.5)
    normal = normals[nearest]
    heights = ((tree.data[nearest] - points) * normal).sum(axis=1)
    rows = np.hstack([normal, np.cross(points, normal) / radius])
    weighted = rows.T / (1 + (heights / (3 * np.median(np.abs(heights)) + 0.002 * radius)) ** 2)
    step = np.linalg.solve(weighted @ rows + 0.05 * np.eye(6), weighted @ heights)
    step[3:] /= radius
    spacing = 0.04 * radius  # of the samples
    return step, np.where(distances < spacing, np.minimum(np.abs(heights), distances), distances)
