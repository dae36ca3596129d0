"""The mesh, prepared for tracking. Nothing here depends on the winding of its faces.

The body frame is the target's, moved to the centre of its bounding box. A step `[v, ω]` moves a
body point X to `X + v + ω × X`, so that all cameras' equations are in the same six unknowns.
"""

import numpy as np

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

# About so many neighbouring residuals share an error of the model, the light or the lens. A
# covariance that takes them as independent is too small by this factor.
SHARED = 30.0
_CREASE = np.radians(28)  # a gentler bend is part of a curved surface
_WELD = 1e-5  # vertices closer than this share of the radius are one


class Model:
    """`planes` hold each face's `[n, d]`, with `n · X = d`.

    A row of `edges` is its two vertices, and the third vertices of the faces on either side. The
    last is -1 for a border or a crease, which can be seen from anywhere; any other edge shows only
    while it is on the outline.
    """

    def __init__(self, target: MeshTarget) -> None:
        self.target_M_body = se3.pose(target.centre)
        self.corners = target.points - target.centre
        self.radius = float(np.linalg.norm(self.corners[0]))
        vertices = target.vertices - target.centre
        first, merged = _unique_rows(np.round(vertices / (_WELD * self.radius)))
        self.vertices = np.ascontiguousarray(vertices[first])
        faces = merged[target.faces]
        a, b, c = self.vertices[faces].transpose(1, 0, 2)
        normals = np.cross(b - a, c - a)
        areas = np.linalg.norm(normals, axis=1)
        kept = _unique_rows(np.sort(faces, axis=1))[0]
        self.source_faces = kept = np.sort(kept[areas[kept] > 1e-12 * self.radius**2])
        if not len(kept):
            raise InputError("the target's mesh has only slivers, and no surface. Export it again.")
        self.faces = np.ascontiguousarray(faces[kept])
        normals = normals[kept] / areas[kept, None]
        self.planes = np.column_stack([normals, (normals * a[kept]).sum(axis=1)])
        self.edges = _edges(self.vertices, self.faces)
        self.cost = 0.2 + 1e-4 * len(self.faces)  # nominal milliseconds of a rendering
        self.texture = target.texture


def moved(a_M_body: Array, step: Array) -> Array:
    """The body's pose after a step."""
    return a_M_body @ se3.compose(se3.exp_rotation(step[3:]), step[:3])


def viewpoint(camera_M_body: Array) -> Array:
    """The camera's place in the body frame."""
    return -camera_M_body[:3, 3] @ camera_M_body[:3, :3]


def rendered_area(seen: Array) -> int:
    """About how many pixels of a rendering the mesh covers."""
    return 16 * int(np.count_nonzero(seen[::4, ::4] >= 0))


def _unique_rows(rows: Array) -> tuple[Array, Array]:
    """The index of one of each kind of row, and each row's kind."""
    order = np.lexsort(rows.T)
    is_new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))
    kinds = np.empty(len(rows), np.int64)
    kinds[order] = np.cumsum(is_new) - 1
    return order[is_new], kinds


def _edges(vertices: Array, faces: Array) -> Array:
    """`Model.edges`, without those inside a flat face."""
    sides = np.concatenate([np.roll(faces, turn, axis=1) for turn in range(3)])
    sides[:, :2].sort(axis=1)
    keys = sides[:, 0] * len(vertices) + sides[:, 1]
    order = np.argsort(keys, kind="stable")
    _, first, count = np.unique(keys[order], return_index=True, return_counts=True)
    edges = np.column_stack([sides[order[first]], sides[order[first + count - 1], 2]])
    start, end, left, right = vertices[edges].transpose(1, 0, 2)
    one, other = np.cross(end - start, left - start), np.cross(right - start, end - start)
    bend = np.arctan2(np.linalg.norm(np.cross(one, other), axis=1), (one * other).sum(axis=1))
    edges[(count != 2) | (bend > _CREASE), 3] = -1
    # A fold of 180° is left by cutting a concave polygon into a fan. It is no edge of the object.
    is_flat = (count == 2) & ((bend < 1e-4) | (bend > np.pi - 0.02))
    return np.ascontiguousarray(edges[~is_flat])
