"""Images of targets on a cluttered table, by casting a ray through each pixel."""

from collections.abc import Sequence

import cv2
import numpy as np
from numba import njit

from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.canvas import Canvas, plane_homography
from pbvs_ros.sim.painters import create_painter
from pbvs_ros.sim.scenario import Optics

_TABLE, _TEXELS = 2.0, 1000  # the table's side in metres, and in texels


class Renderer:
    """The table lies behind `target` and moves with it. A `held` object is drawn in front."""

    def __init__(
        self,
        optics: Optics,
        target: Target,
        seed: int = 0,
        held: Target | None = None,
        noise_seed: int = 0,
    ) -> None:
        self._optics, self._canvas = optics, Canvas(optics)
        self._painter, self._held = create_painter(target), held and create_painter(held)
        self._corner = np.append(target.centre[:2] - _TABLE / 2, target.points[:, 2].max())
        self._table = _clutter(np.random.default_rng(seed))
        self._random = np.random.default_rng([seed, noise_seed])
        squares = (self._canvas.rays[:-1, :-1] ** 2).sum(axis=2)
        self._vignette = ((1 + squares) ** -0.7).astype(np.float32)
        self._grain = optics.noise * self._random.standard_normal(3 * squares.size, np.float32)

    def render(
        self, poses: Sequence[Array], hidden: Sequence[int] = (), held_poses: Sequence[Array] = ()
    ) -> Array:
        """A mono8 image. `poses` are `camera_M_target` through the exposure, which blurs them."""
        canvas = self._canvas
        plane = plane_homography(poses[len(poses) // 2], self._corner, _TABLE / _TEXELS)
        _cast_table(canvas.image, canvas.rays, plane, self._table)
        canvas.depth.fill(np.inf)
        if self._painter:
            self._painter.paint(canvas, poses, hidden)
        if self._held and len(held_poses):
            self._held.paint(canvas, held_poses, ())
        image = canvas.image * self._vignette
        if self._optics.blur:
            image = cv2.GaussianBlur(image, (0, 0), self._optics.blur)
        return self._read(image)

    def darkness(self) -> Array:
        """What the camera sees when it is covered."""
        return self._read(np.full_like(self._canvas.image, 10))

    def _read(self, image: Array) -> Array:
        start = self._random.integers(2 * image.size)
        image += self._grain[start : start + image.size].reshape(image.shape)
        return cv2.convertScaleAbs(image)


def _clutter(random: np.random.Generator) -> Array:
    table = cv2.resize(random.uniform(60, 170, (25, 25)).astype(np.float32), (_TEXELS, _TEXELS))
    for shape in range(700):
        place, level = random.integers(_TEXELS, size=2), float(random.uniform(10, 250))
        if shape % 3 == 0:  # discs, some of which look just like dots
            cv2.circle(table, place.tolist(), int(random.integers(3, 14)), level, -1)
        else:
            corners = place + random.integers(-28, 28, (2 + shape % 3, 2))
            cv2.fillPoly(table, [corners.astype(np.int32)], level)
    return cv2.GaussianBlur(table, (0, 0), 0.6)


@njit(cache=True, nogil=True, error_model="numpy")
def _cast_table(image: Array, rays: Array, plane: Array, table: Array) -> None:
    for v in range(image.shape[0]):
        for u in range(image.shape[1]):
            a, b = rays[v, u, 0], rays[v, u, 1]
            w = plane[2, 0] * a + plane[2, 1] * b + plane[2, 2]
            x = (plane[0, 0] * a + plane[0, 1] * b + plane[0, 2]) / w
            y = (plane[1, 0] * a + plane[1, 1] * b + plane[1, 2]) / w
            if not (w > 0 and 0 <= x < _TEXELS - 1 and 0 <= y < _TEXELS - 1):
                image[v, u] = 90.0
                continue
            i, j = int(y), int(x)
            upper = table[i, j] + (x - j) * (table[i, j + 1] - table[i, j])
            lower = table[i + 1, j] + (x - j) * (table[i + 1, j + 1] - table[i + 1, j])
            image[v, u] = upper + (y - i) * (lower - upper)
