"""Images of targets on a cluttered table, by casting a ray through each pixel."""

from collections.abc import Sequence

import cv2
import numpy as np
from numba import njit

from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.canvas import Canvas, image_points, plane_homography
from pbvs_ros.sim.painters import create_painter
from pbvs_ros.sim.scenario import Optics
from pbvs_ros.sim.sensor import Sensor, Window

_TABLE, _TEXELS = 2.0, 1000  # the table's side in metres, and in texels
_SQUARE = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])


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
        self._sensor = Sensor(optics, self._canvas.rays, np.random.default_rng([seed, noise_seed]))
        self._whole = slice(0, optics.height), slice(0, optics.width)
        reach = 1.5 * np.abs(target.points - target.centre).max(initial=0.01)
        self._outline = target.centre + reach * _SQUARE

    def render(
        self,
        poses: Sequence[Array],
        hidden: Sequence[int] = (),
        held_poses: Sequence[Array] = (),
        readout: Sequence[Array] = (),
    ) -> Array:
        """A mono8 image. `poses` are `camera_M_target` through the exposure, which blurs them.

        For a rolling shutter, `readout` is that pose at the first row's time and at the last's.
        """
        canvas, middle = self._canvas, poses[len(poses) // 2]
        canvas.window = rows, columns = self._window(middle)
        plane = plane_homography(middle, self._corner, _TABLE / _TEXELS)
        box = columns.start, columns.stop, rows.start, rows.stop
        _cast_table(canvas.image, canvas.rays, plane, self._table, *box)
        canvas.depth[canvas.window] = np.inf
        if self._painter:
            self._painter.paint(canvas, poses, hidden)
        if self._held and len(held_poses):
            self._held.paint(canvas, held_poses, ())
        return self._sensor.expose(canvas.image, canvas.window, self._drift(readout))

    def darkness(self) -> Array:
        """What the camera sees when it is covered."""
        return self._sensor.expose(np.full_like(self._canvas.image, 10), self._whole)

    def _window(self, camera_M_target: Array) -> Window:
        optics = self._optics
        box = optics.surround and self._canvas.box(se3.transform(camera_M_target, self._outline))
        if not box:
            return self._whole
        # On the grid of JPEG's blocks.
        left, right, top, bottom = (box + optics.surround * np.array([-1, 1, -1, 1])) // 8 * 8
        rows = slice(max(top, 0), min(bottom, optics.height))
        return rows, slice(max(left, 0), min(right, optics.width))

    def _drift(self, readout: Sequence[Array]) -> Array | None:
        """The homography between the target's plane in those two poses, if they differ."""
        points = [se3.transform(pose, self._outline) for pose in readout]
        if not points or np.min(points, axis=(0, 1))[2] < 0.01:
            return None
        first, last = (image_points(self._optics, part).astype(np.float32) for part in points)
        is_still = np.abs(last - first).max() < 0.01
        return None if is_still else cv2.getPerspectiveTransform(first, last)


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
def _cast_table(
    image: Array,
    rays: Array,
    plane: Array,
    table: Array,
    left: int,
    right: int,
    top: int,
    bottom: int,
) -> None:
    for v in range(top, bottom):
        for u in range(left, right):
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
