"""Targets of `kind: polyhedron`: straight edges between corners, and perhaps dots on the faces."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.schema import check_keys, list_of
from pbvs_ros.config.targets import fields
from pbvs_ros.config.targets.dots import DotTarget, read_dots
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import planar, se3
from pbvs_ros.geometry.se3 import Array

MAX_VERTICES = MAX_FACES = 200
_POINT = list_of(float, length=3, low=-5, high=5)


@dataclass(frozen=True, eq=False)
class Polyhedron(Target):
    """`points` are the vertices and then the dots. A face lists a convex polygon's vertices."""

    faces: list[list[int]]
    dots: DotTarget | None = None
    initial_pose: Array | None = None

    @cached_property
    def segments(self) -> Array:
        """Every edge, except those between two faces of one plane."""
        normals: dict[tuple[int, int], list[Array]] = {}
        for face in self.faces:
            normal = face_normal(self.points, face)
            for a, b in pairwise([*face, face[0]]):
                normals.setdefault((min(a, b), max(a, b)), []).append(normal)
        return np.array([e for e, n in normals.items() if len(n) != 2 or abs(n[0] @ n[1]) < 0.99])

    def visible(self, camera_M_target: Array) -> Array:
        visible = self.in_sight(camera_M_target, self.points)
        if self.dots:
            visible[-len(self.dots.points) :] &= self.dots.visible(camera_M_target)
        return visible

    def in_sight(self, camera_M_target: Array, points: Array) -> Array:
        """Whether no face lies between the camera and each point, however the faces are wound.

        By Möller and Trumbore's ray-triangle test: `u` and `v` are barycentric coordinates, and
        `reach` is the share of the way to the point at which the ray meets the triangle.
        """
        eye, (corners, first, second) = se3.inverse(camera_M_target)[:3, 3], self._triangles
        sights, offsets = (points - eye)[:, None], eye - corners
        p, q = np.cross(sights, second), np.cross(offsets, first)
        with np.errstate(all="ignore"):
            scale = 1 / (p * first).sum(axis=2)
            u, v = scale * (p * offsets).sum(axis=2), scale * (sights * q).sum(axis=2)
            reach = scale * (second * q).sum(axis=1)
            return ~((u >= 0) & (v >= 0) & (u + v <= 1) & (reach > 0) & (reach < 0.998)).any(axis=1)

    @cached_property
    def _triangles(self) -> tuple[Array, Array, Array]:
        """The faces cut into triangles: a corner of each, and the two sides from it."""
        fans = [(face[0], *pair) for face in self.faces for pair in pairwise(face[1:])]
        a, b, c = self.points[np.array(fans)].swapaxes(0, 1)
        return a, b - a, c - a


def face_normal(points: Array, face: list[int]) -> Array:
    """A face's unit normal, of either sign."""
    corners = points[face]
    return np.linalg.svd(corners - corners.mean(axis=0))[2][2]


def read_polyhedron(content: dict[str, Any], folder: Path) -> Polyhedron:
    dot_keys = ("dots", "polarity", "normals")
    check_keys(content, ("kind", "vertices", "faces", "initial_pose", *dot_keys), "a polyhedron")
    rows, faces = content.get("vertices"), content.get("faces")
    if not isinstance(rows, list) or not 4 <= len(rows) <= MAX_VERTICES:
        raise InputError(f"vertices must list from 4 to {MAX_VERTICES} corners, each as [x, y, z].")
    vertices = np.array([_POINT.check(f"vertices[{i}]", row) for i, row in enumerate(rows)])
    if not isinstance(faces, list) or not 1 <= len(faces) <= MAX_FACES:
        raise InputError(f"faces must list from 1 to {MAX_FACES} faces, each by its vertices.")
    index = list_of(int, low=0, high=len(vertices) - 1)
    faces = [list(index.check(f"faces[{i}]", face)) for i, face in enumerate(faces)]
    for i, face in enumerate(faces):
        if not _is_convex(vertices, face):
            raise InputError(
                f"faces[{i}] is not a flat convex polygon in order. Split or reorder it."
            )
    dot_fields = {key: content[key] for key in dot_keys if key in content}
    dots = read_dots(dot_fields, folder) if "dots" in content else None
    start = fields.initial_pose(content) if "initial_pose" in content else None
    if dots is None and start is None:
        raise InputError(
            "initial_pose is missing. Edges alone need it, or else dots to find them by."
        )
    return Polyhedron(np.vstack([vertices, dots.points]) if dots else vertices, faces, dots, start)


def _is_convex(vertices: Array, face: list[int]) -> bool:
    if len(set(face)) < max(len(face), 3) or planar.plane_normal(vertices[face]) is None:
        return False
    sides = np.diff(vertices[[*face, face[0]]], axis=0)
    turns = np.cross(sides, np.roll(sides, -1, axis=0)) @ face_normal(vertices, face)
    return bool((turns > 1e-12).all() or (turns < -1e-12).all())
