"""Images of a dot target on a cluttered table, by casting a ray through each pixel.

Nothing here is shared with the estimators' camera model, so that an error in one shows.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from numba import njit

from pbvs_ros.config.target import DotTarget
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.scenario import Optics

_TABLE, _TEXELS = 2.0, 1000  # the table's side in metres, and in texels
_DARK, _LIGHT = 30.0, 225.0
_RADIUS = 0.008  # of a dot whose radius is not given


class Renderer:
    """Dots are discs that face along −z, on a board that lies on the table."""

    def __init__(self, optics: Optics, target: DotTarget, seed: int = 0) -> None:
        self._optics, self._points = optics, target.points
        self._radii = np.nan_to_num(target.radii, nan=_RADIUS)
        self._level = _LIGHT if target.polarity == "light" else _DARK
        self._random = np.random.default_rng(seed)
        self._table = self._paint_table(_LIGHT + _DARK - self._level)
        v, u = np.mgrid[: optics.height + 1, : optics.width + 1]
        pixels = (u - optics.centre[0] + 1j * (v - optics.centre[1])) / optics.focal
        rays = pixels
        for _ in range(25):
            rays = rays + pixels - self._lens(rays)
        self._rays = np.stack([rays.real, rays.imag], axis=2)
        falloff = (1 + np.abs(rays[:-1, :-1]) ** 2) ** -0.7
        self._vignette = falloff.astype(np.float32)
        self._grain = optics.noise * self._random.standard_normal(3 * falloff.size, np.float32)

    def render(self, poses: Sequence[Array], hidden: Sequence[int] = ()) -> Array:
        """A mono8 image. `poses` are `camera_M_target` through the exposure, which blurs them."""
        optics = self._optics
        image = np.empty((optics.height, optics.width), np.float32)
        corner = np.append(self._points.mean(axis=0)[:2] - _TABLE / 2, self._points[:, 2].max())
        to_texels = _plane(poses[len(poses) // 2], corner, _TABLE / _TEXELS)
        _cast_table(image, self._rays, to_texels, self._table)
        cover = np.zeros_like(image)
        for pose in poses:
            for index, (point, radius) in enumerate(zip(self._points, self._radii, strict=True)):
                if index not in hidden and (box := self._box(pose, point, radius)):
                    _cast_disc(cover, self._rays, _plane(pose, point, radius), *box)
        image += cover * ((self._level - image) / len(poses))
        image *= self._vignette
        if optics.blur:
            image = cv2.GaussianBlur(image, (0, 0), optics.blur)
        start = self._random.integers(2 * image.size)
        image += self._grain[start : start + image.size].reshape(image.shape)
        return cv2.convertScaleAbs(image)

    def _lens(self, rays: Array) -> Array:
        """Plumb-bob distortion of rays that are written as complex numbers."""
        k1, k2, p1, p2 = self._optics.distortion
        square, tangential = np.abs(rays) ** 2, p2 + 1j * p1
        decentring = 2 * tangential * square + tangential.conjugate() * rays**2
        return rays * (1 + k1 * square + k2 * square**2) + decentring

    def _box(self, pose: Array, point: Array, radius: float) -> tuple[int, int, int, int] | None:
        optics = self._optics
        corners = point + radius * np.array([[1, 1, 0], [1, -1, 0], [-1, 1, 0], [-1, -1, 0]])
        x, y, z = pose[:3, :3] @ corners.T + pose[:3, 3:]
        if z.min() < 0.01 or np.hypot(x, y).min() > 2 * z.max():
            return None
        pixels = self._lens((x + 1j * y) / z) * optics.focal + complex(*optics.centre)
        left, right = (
            max(int(pixels.real.min()) - 2, 0),
            min(int(pixels.real.max()) + 4, optics.width),
        )
        top, bottom = (
            max(int(pixels.imag.min()) - 2, 0),
            min(int(pixels.imag.max()) + 4, optics.height),
        )
        return left, right, top, bottom

    def _paint_table(self, board_level: float) -> Array:
        random = self._random
        table = cv2.resize(random.uniform(60, 170, (25, 25)).astype(np.float32), (_TEXELS, _TEXELS))
        for shape in range(700):
            place, level = random.integers(_TEXELS, size=2), float(random.uniform(10, 250))
            if shape % 3 == 0:  # discs, some of which look just like dots
                cv2.circle(table, place.tolist(), int(random.integers(3, 14)), level, -1)
            else:
                corners = place + random.integers(-28, 28, (2 + shape % 3, 2))
                cv2.fillPoly(table, [corners.astype(np.int32)], level)
        places = self._points[:, :2] - self._points.mean(axis=0)[:2]
        margin = 3 * self._radii.max() + np.ptp(self._points[:, 2])
        ends = np.array([places.min(axis=0) - margin, places.max(axis=0) + margin])
        low, high = ((ends / _TABLE + 0.5) * _TEXELS).astype(int).tolist()
        cv2.rectangle(table, low, high, board_level, -1)
        return cv2.GaussianBlur(table, (0, 0), 0.6)


def _plane(pose: Array, origin: Array, unit: float) -> Array:
    """The homography from rays to the target's plane through `origin`, in steps of `unit`."""
    rotation = pose[:3, :3]
    return np.linalg.inv(np.column_stack([unit * rotation[:, :2], rotation @ origin + pose[:3, 3]]))


@njit(cache=True, error_model="numpy", inline="always")
def _hit(rays: Array, v: int, u: int, plane: Array) -> tuple[float, float]:
    x, y = rays[v, u, 0], rays[v, u, 1]
    w = plane[2, 0] * x + plane[2, 1] * y + plane[2, 2]
    if w <= 1e-9:
        return -1e9, -1e9
    return (
        (plane[0, 0] * x + plane[0, 1] * y + plane[0, 2]) / w,
        (plane[1, 0] * x + plane[1, 1] * y + plane[1, 2]) / w,
    )


@njit(cache=True, nogil=True, error_model="numpy")
def _cast_table(image: Array, rays: Array, plane: Array, table: Array) -> None:
    for v in range(image.shape[0]):
        for u in range(image.shape[1]):
            x, y = _hit(rays, v, u, plane)
            if not (0 <= x < _TEXELS - 1 and 0 <= y < _TEXELS - 1):
                image[v, u] = 90.0
                continue
            i, j = int(y), int(x)
            upper = table[i, j] + (x - j) * (table[i, j + 1] - table[i, j])
            lower = table[i + 1, j] + (x - j) * (table[i + 1, j + 1] - table[i + 1, j])
            image[v, u] = upper + (y - i) * (lower - upper)


@njit(cache=True, nogil=True, error_model="numpy")
def _cast_disc(
    cover: Array, rays: Array, plane: Array, left: int, right: int, top: int, bottom: int
) -> None:
    """Add the share of each pixel that the plane's unit disc covers."""
    for v in range(top, bottom):
        for u in range(left, right):
            x, y = _hit(rays, v, u, plane)
            xu, yu = _hit(rays, v, u + 1, plane)
            xv, yv = _hit(rays, v + 1, u, plane)
            radius = math.sqrt(x * x + y * y) + 1e-12
            slope = math.hypot(x * (xu - x) + y * (yu - y), x * (xv - x) + y * (yv - y)) / radius
            cover[v, u] += min(max(0.5 - (radius - 1) / (slope + 1e-12), 0.0), 1.0)
