"""Which parts of the object something hides, from points that are known to be hidden or to show."""

from dataclasses import dataclass

import cv2
import numpy as np

from pbvs_ros.geometry.se3 import Array

_CELL = 4  # pixels


@dataclass(frozen=True, eq=False)
class Occlusion:
    """`cells` says for each square of a window whether it is hidden."""

    cells: Array

    @classmethod
    def vote(
        cls, pixels: Array, is_hidden: Array, shape: tuple[int, int], spread: float
    ) -> "Occlusion":
        """Each cell follows the points within about `spread` pixels, so stray ones are outvoted."""
        size = shape[0] // _CELL + 1, shape[1] // _CELL + 1
        places = np.ravel_multi_index(_cells(pixels), size, mode="clip")
        votes = np.bincount(places, np.where(is_hidden, 1.0, -1.5), size[0] * size[1])
        votes = cv2.GaussianBlur(votes.reshape(size).astype(np.float32), (0, 0), spread / _CELL)
        return cls(votes > 0.02 * (_CELL / spread) ** 2)

    def __or__(self, other: "Occlusion") -> "Occlusion":
        return Occlusion(self.cells | other.cells)

    def hides(self, pixels: Array) -> Array:
        return self.cells.take(np.ravel_multi_index(_cells(pixels), self.cells.shape, mode="clip"))

    def erase(self, seen: Array) -> None:
        """Take what is hidden, and a margin around it, out of a rendering."""
        cells = cv2.dilate(self.cells.astype(np.uint8), np.ones((3, 3), np.uint8))
        mask = cells.repeat(_CELL, axis=0).repeat(_CELL, axis=1)
        seen[mask[: seen.shape[0], : seen.shape[1]] > 0] = -1


def _cells(pixels: Array) -> tuple[Array, Array]:
    columns, rows = (pixels / _CELL).astype(np.int64).T
    return rows, columns
