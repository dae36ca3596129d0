"""What a simulated camera's pixels look at. Nothing here is shared with `geometry/camera.py`."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.scenario import Optics

DARK, LIGHT = 30.0, 225.0  # grey levels of ink and of paper
DOT_RADIUS = 0.008  # of a dot whose radius is not given


class Canvas:
    """The scene's radiance and depth at each pixel, before the lens blurs and the sensor reads it.

    `rays[v, u]` is `(x/z, y/z)` through a pixel. It has a spare row and column, for differences.
    Only the rows and columns of `window` need be painted.
    """

    def __init__(self, optics: Optics) -> None:
        self._optics = optics
        self.image = np.zeros((optics.height, optics.width), np.float32)
        self.depth = np.full_like(self.image, np.inf)
        self.window = slice(0, optics.height), slice(0, optics.width)
        lens = optics.width, optics.height, optics.focal, optics.centre, optics.distortion
        self.rays = _rays(Optics(*lens))

    def box(self, points: Array) -> tuple[int, int, int, int] | None:
        """Left, right, top and bottom of the pixels around points; None if out of sight."""
        if points[:, 2].min() < 0.01 or np.hypot(*points[:, :2].T).min() > 2 * points[:, 2].max():
            return None
        pixels, size = image_points(self._optics, points), self.image.shape[::-1]
        left, top = np.clip(pixels.min(axis=0) - 2, 0, size).astype(int).tolist()
        right, bottom = np.clip(pixels.max(axis=0) + 4, 0, size).astype(int).tolist()
        return left, right, top, bottom


def image_points(optics: Optics, points: Array) -> Array:
    """Where points of the optical frame, in front of the camera, are imaged."""
    rays = (points[:, 0] + 1j * points[:, 1]) / points[:, 2]
    pixels = _lens(optics, rays) * optics.focal + complex(*optics.centre)
    return np.column_stack([pixels.real, pixels.imag])


@lru_cache(maxsize=4)
def _rays(optics: Optics) -> Array:
    v, u = np.mgrid[: optics.height + 1, : optics.width + 1]
    pixels = (u - optics.centre[0] + 1j * (v - optics.centre[1])) / optics.focal
    rays = pixels
    for _ in range(25 if any(optics.distortion) else 0):
        rays = rays + pixels - _lens(optics, rays)
    return np.stack([rays.real, rays.imag], axis=2)


def _lens(optics: Optics, rays: Array) -> Array:
    """Plumb-bob distortion of rays that are written as complex numbers."""
    k1, k2, p1, p2 = optics.distortion
    square, tangential = np.abs(rays) ** 2, p2 + 1j * p1
    decentring = 2 * tangential * square + tangential.conjugate() * rays**2
    return rays * (1 + k1 * square + k2 * square**2) + decentring


class Painter(Protocol):
    """Draws one kind of target."""

    def paint(self, canvas: Canvas, poses: Sequence[Array], hidden: Sequence[int]) -> None:
        """`poses` are `camera_M_target` through the exposure. `hidden` features are covered."""


def plane_homography(camera_M_target: Array, origin: Array, unit: float) -> Array:
    """From rays to the target's plane z = const through `origin`, in steps of `unit`."""
    rotation, shift = camera_M_target[:3, :3], camera_M_target[:3, 3]
    return np.linalg.inv(np.column_stack([unit * rotation[:, :2], rotation @ origin + shift]))
