"""What markers and boards look like, for the printer and the simulator."""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.config.targets.boards import CharucoTarget, ChessboardTarget
from pbvs_ros.config.targets.kalibr import AprilGrid
from pbvs_ros.config.targets.markers import MarkerTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class Tile:
    """A rectangle of dark and light cells. Its origin is its top-left corner."""

    target_M_tile: Array
    cell: tuple[float, float]  # width and height
    dark: Array

    @property
    def size(self) -> Array:
        return np.multiply(self.cell, self.dark.shape[::-1])


def tiles(target: MarkerTarget | ChessboardTarget) -> list[Tile]:
    """The target's pattern on its light margin. Later tiles cover earlier ones."""
    if isinstance(target, AprilGrid):
        return _grid_tiles(target) + _marker_tiles(target)
    if isinstance(target, MarkerTarget):
        pattern = _marker_tiles(target)
        return [_margin(tile, 1.5 * tile.cell[0]) for tile in pattern] + pattern
    layout = target.layouts[0] if isinstance(target, CharucoTarget) else None
    odd = np.indices((target.rows + 1, target.columns + 1)).sum(axis=0) % 2 == 1
    square = target.square
    dark = ~odd if layout is None or layout.starts_dark else odd
    board = Tile(se3.pose((-square, -square, 0)), (square, square), dark)
    return [_margin(board, square / 2), board, *(_marker_tiles(layout.markers) if layout else [])]


def _grid_tiles(grid: AprilGrid) -> list[Tile]:
    """The light sheet, and the small squares at the tags' corners."""
    low, gap, pitch = grid.points.min(axis=0), grid.gap, grid.markers[0].size + grid.gap
    width, height, _ = np.ptp(grid.points, axis=0).tolist()
    sheet = _margin(Tile(se3.pose(low), (width, height), np.zeros((1, 1), bool)), 1.5 * gap)
    crossings = np.ndindex(round((width + gap) / pitch) + 1, round((height + gap) / pitch) + 1)
    corners = (se3.pose(np.add(low, (x * pitch - gap, y * pitch - gap, 0))) for x, y in crossings)
    return [sheet, *(Tile(corner, (gap, gap), np.ones((1, 1), bool)) for corner in corners)]


def _marker_tiles(target: MarkerTarget) -> list[Tile]:
    result = []
    for marker, dark in zip(target.markers, target.cells, strict=True):
        corner, cell = se3.pose((-marker.size / 2, -marker.size / 2, 0)), marker.size / len(dark)
        result.append(Tile(marker.target_M_marker @ corner, (cell, cell), dark))
    return result


def _margin(tile: Tile, width: float) -> Tile:
    x, y = (tile.size + 2 * width).tolist()
    return Tile(tile.target_M_tile @ se3.pose((-width, -width, 0)), (x, y), np.zeros((1, 1), bool))
