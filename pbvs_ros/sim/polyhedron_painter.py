"""A convex polyhedron with matt faces, and its dots."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from pbvs_ros.config.targets.dots import DotTarget
from pbvs_ros.config.targets.polyhedron import Polyhedron, face_normal
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.canvas import DARK, DOT_RADIUS, LIGHT, Canvas

_SHADES = np.array([235.0, 200.0, 25.0])  # of faces that look along x, y and z
_CUBE = np.array(list(product((-1, 1), repeat=3)))


class PolyhedronPainter:
    def __init__(self, target: Polyhedron) -> None:
        self._target = target

    def paint(self, canvas: Canvas, poses: Sequence[Array], hidden: Sequence[int]) -> None:
        target, pose = self._target, poses[len(poses) // 2]
        points = se3.transform(pose, target.points)
        if (box := canvas.box(points)) is None or box[0] >= box[1] or box[2] >= box[3]:
            return
        patch, rays = _window(canvas, box)
        covered, painted = np.zeros(patch.shape), np.zeros(patch.shape)
        for face in target.faces:
            middle = target.points[face].mean(axis=0)
            if target.in_sight(pose, middle[None])[0]:
                planes = np.cross(points[face], np.roll(points[face], -1, axis=0))
                planes *= -np.sign(planes @ se3.transform(pose, middle))[:, None]
                cover = np.prod([_cover(rays @ plane) for plane in planes], axis=0)
                covered += cover
                painted += cover * (face_normal(target.points, face) ** 2 @ _SHADES)
        patch[:] = patch * np.maximum(1 - covered, 0) + painted / np.maximum(covered, 1)
        if dots := target.dots:
            first = len(points) - len(dots.points)
            for index in np.flatnonzero(target.visible(pose)[first:]).tolist():
                if first + index not in hidden:
                    _paint_dot(canvas, pose, dots, index)


def _paint_dot(canvas: Canvas, pose: Array, dots: DotTarget, index: int) -> None:
    centre, normal = se3.transform(pose, dots.points[index]), pose[:3, :3] @ dots.outwards[index]
    radius = np.nan_to_num(dots.radii[index], nan=DOT_RADIUS)
    if (box := canvas.box(centre + radius * _CUBE)) is None:
        return
    patch, rays = _window(canvas, box)
    hits = rays * (centre @ normal / (rays @ normal))[:, :, None]
    cover = _cover(np.linalg.norm(hits - centre, axis=2) - radius)
    patch += cover * ((LIGHT if dots.polarity == "light" else DARK) - patch)


def _window(canvas: Canvas, box: tuple[int, int, int, int]) -> tuple[Array, Array]:
    """A box of the image, and its rays as `(x, y, 1)` with a spare row and column."""
    left, right, top, bottom = box
    rays = canvas.rays[top : bottom + 1, left : right + 1]
    return canvas.image[top:bottom, left:right], np.dstack([rays, np.ones(rays.shape[:2])])


def _cover(outside: Array) -> Array:
    """The share of each pixel on which a smooth function is negative."""
    here = outside[:-1, :-1]
    slope = np.hypot(outside[:-1, 1:] - here, outside[1:, :-1] - here)
    return np.clip(0.5 - here / (slope + 1e-15), 0, 1)
