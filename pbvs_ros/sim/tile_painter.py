"""Markers, chessboards and ChArUco boards."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from pbvs_ros.config.targets.artwork import Tile, tiles
from pbvs_ros.config.targets.boards import ChessboardTarget
from pbvs_ros.config.targets.markers import MarkerTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.canvas import DARK, LIGHT, Canvas, plane_homography

_COVER = 120.0  # grey level
_OUTLINE = np.array([(x, y, 0) for x in (0, 0.5, 1) for y in (0, 0.5, 1)])


class TilePainter:
    """A hidden feature lies under a grey patch as large as a square, or a quarter of its marker."""

    def __init__(self, target: MarkerTarget | ChessboardTarget) -> None:
        self._target = target
        self._layers = [(tile, np.where(tile.dark, DARK, LIGHT)) for tile in tiles(target)]

    def paint(self, canvas: Canvas, poses: Sequence[Array], hidden: Sequence[int]) -> None:
        layers = self._layers + [(self._cover(i), np.full((1, 1), _COVER)) for i in hidden]
        image, window, (height, width) = canvas.image, canvas.window, canvas.image.shape
        ground, total = image[window].copy(), np.zeros_like(image[window])
        for pose in poses:
            image[window] = ground
            for tile, levels in layers:
                camera_M_tile = pose @ tile.target_M_tile
                if camera_M_tile[:3, 2] @ camera_M_tile[:3, 3] <= 0:
                    continue  # seen from behind
                outline = se3.transform(camera_M_tile, _OUTLINE * np.append(tile.size, 0))
                plane = plane_homography(camera_M_tile, np.zeros(3), 1.0)
                plane[:2] /= np.array(tile.cell)[:, None]
                box = canvas.box(outline) or (0, width, 0, height)
                _cast_cells(image, canvas.rays, plane, levels, *box)
            total += image[window]
        image[window] = total / len(poses)

    def _cover(self, feature: int) -> Tile:
        target = self._target
        if isinstance(target, MarkerTarget):
            marker = target.markers[feature // 4]
            rotation, side = marker.target_M_marker[:3, :3], 1.02 * marker.size
        else:
            rotation, side = np.eye(3), target.square
        corner = target.points[feature] - rotation @ (side / 2, side / 2, 0)
        return Tile(se3.compose(rotation, corner), (side, side), np.zeros((1, 1), bool))


@njit(cache=True, nogil=True, error_model="numpy")
def _cast_cells(
    image: Array,
    rays: Array,
    plane: Array,
    levels: Array,
    left: int,
    right: int,
    top: int,
    bottom: int,
) -> None:
    """Blend into each pixel the cells under its footprint, by area."""
    rows, columns = levels.shape
    for v in range(top, bottom):
        for u in range(left, right):
            a, b = _meet(rays, v, u, plane)
            if not (-1 < a < columns + 1 and -1 < b < rows + 1):
                continue
            au, bu = _meet(rays, v, u + 1, plane)
            av, bv = _meet(rays, v + 1, u, plane)
            da = math.sqrt((au - a) ** 2 + (av - a) ** 2) / 2
            db = math.sqrt((bu - b) ** 2 + (bv - b) ** 2) / 2
            ground, change = image[v, u], 0.0
            for i in range(max(int(b - db), 0), min(int(b + db + 1), rows)):
                for j in range(max(int(a - da), 0), min(int(a + da + 1), columns)):
                    height = min(b + db, i + 1) - max(b - db, i)
                    width = min(a + da, j + 1) - max(a - da, j)
                    change += width * height * (levels[i, j] - ground)
            image[v, u] += change / (4 * da * db)


@njit(cache=True, error_model="numpy", inline="always")
def _meet(rays: Array, v: int, u: int, plane: Array) -> tuple[float, float]:
    """Where a pixel's ray meets the plane."""
    x, y = rays[v, u, 0], rays[v, u, 1]
    w = plane[2, 0] * x + plane[2, 1] * y + plane[2, 2]
    if w <= 1e-9:
        return 1e6, 1e6
    return (
        (plane[0, 0] * x + plane[0, 1] * y + plane[0, 2]) / w,
        (plane[1, 0] * x + plane[1, 1] * y + plane[1, 2]) / w,
    )
