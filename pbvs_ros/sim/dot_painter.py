"""Dots as discs that face along −z, on a plain board."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from pbvs_ros.config.targets.dots import DotTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.canvas import DARK, DOT_RADIUS, LIGHT, Canvas, plane_homography

_CORNERS = np.array([(x, y, 0) for x in (-1, 0, 1) for y in (-1, 0, 1)])


class DotPainter:
    def __init__(self, target: DotTarget) -> None:
        self._points, self._radii = target.points, np.nan_to_num(target.radii, nan=DOT_RADIUS)
        self._level = LIGHT if target.polarity == "light" else DARK
        low, high = target.points.min(axis=0), target.points.max(axis=0)
        self._middle = np.append((low + high)[:2] / 2, high[2])
        self._half = (high - low) / 2 + 3 * self._radii.max() + high[2] - low[2]

    def paint(self, canvas: Canvas, poses: Sequence[Array], hidden: Sequence[int]) -> None:
        pose, (height, width) = poses[len(poses) // 2], canvas.image.shape
        board = se3.transform(pose, self._middle + self._half * _CORNERS)
        box = canvas.box(board) or (0, width, 0, height)
        plane, ground = plane_homography(pose, self._middle, 1.0), LIGHT + DARK - self._level
        _cast(canvas.image, canvas.rays, plane, *box, *self._half[:2], ground, 0.0)
        gain = (self._level - ground) / len(poses)
        for pose in poses:
            for index, (point, radius) in enumerate(zip(self._points, self._radii, strict=True)):
                disc = canvas.box(se3.transform(pose, point + radius * _CORNERS))
                if disc and index not in hidden:
                    plane = plane_homography(pose, point, radius)
                    _cast(canvas.image, canvas.rays, plane, *disc, 0.0, 0.0, 0.0, gain)


@njit(cache=True, nogil=True, error_model="numpy")
def _cast(
    image: Array,
    rays: Array,
    plane: Array,
    left: int,
    right: int,
    top: int,
    bottom: int,
    half_width: float,
    half_height: float,
    level: float,
    gain: float,
) -> None:
    """Paint the plane's rectangle at `level`; with no size, add `gain` on its unit disc."""
    for v in range(top, bottom):
        for u in range(left, right):
            here = _outside(rays, v, u, plane, half_width, half_height)
            cover = 1.0 if here < 0 else 0.0
            if abs(here) < (0.005 if half_width else 1.0):
                du = _outside(rays, v, u + 1, plane, half_width, half_height) - here
                dv = _outside(rays, v + 1, u, plane, half_width, half_height) - here
                cover = min(max(0.5 - here / (math.sqrt(du * du + dv * dv) + 1e-12), 0.0), 1.0)
            image[v, u] += cover * (level - image[v, u] if half_width else gain)


@njit(cache=True, error_model="numpy", inline="always")
def _outside(
    rays: Array, v: int, u: int, plane: Array, half_width: float, half_height: float
) -> float:
    """How far outside the shape a pixel's ray meets the plane."""
    x, y = rays[v, u, 0], rays[v, u, 1]
    w = plane[2, 0] * x + plane[2, 1] * y + plane[2, 2]
    if w <= 1e-9:
        return 1e9
    a = (plane[0, 0] * x + plane[0, 1] * y + plane[0, 2]) / w
    b = (plane[1, 0] * x + plane[1, 1] * y + plane[1, 2]) / w
    if half_width:
        return max(abs(a) - half_width, abs(b) - half_height)
    return math.sqrt(a * a + b * b) - 1
