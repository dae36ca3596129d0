"""The last few seconds of the target's apparent motion, the camera's, and the error."""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_SIZE, _SPACING = 400, 0.015  # rows, and the least seconds between them


@dataclass(frozen=True, eq=False)
class Span:
    """By frame: its stamp and its age on arrival; and 2×3 steps in the base frame's axes.

    `camera` and `error` are as they were on arrival.
    """

    stamps: Array
    ages: Array
    target: Array
    camera: Array
    error: Array


class History:
    def __init__(self) -> None:
        self._rows, self._count = np.zeros((2 * _SIZE, 20)), 0
        self._camera, self._path = np.eye(4), np.zeros(6)

    def __len__(self) -> int:
        return self._count

    @property
    def span(self) -> float:
        return float(self._rows[self._count - 1, 0] - self._rows[0, 0]) if self._count else 0.0

    def clear(self) -> None:
        self._count = 0

    def add(
        self, stamp: float, now: float, target: Array, base_M_camera: Array, error: Array
    ) -> bool:
        """Returns whether the frame was kept. A fast camera's are thinned."""
        if self._count and stamp < self._rows[self._count - 1, 0] + _SPACING:
            return False
        if self._count == len(self._rows):
            self._rows[:_SIZE], self._count = self._rows[_SIZE:], _SIZE
        self._path = self._path + se3.minus(base_M_camera, self._camera)
        self._camera = base_M_camera
        self._rows[self._count] = stamp, now - stamp, *target.flat, *self._path, *error.flat
        self._count += 1
        return True

    def last(self, seconds: float, least: int = 1) -> Span:
        rows = self._rows[: self._count]
        first = int(np.searchsorted(rows[:, 0], rows[-1, 0] - seconds))
        rows = rows[max(min(first, len(rows) - least), 0) :]
        return Span(rows[:, 0], rows[:, 1], *rows[:, 2:].reshape(-1, 3, 2, 3).swapaxes(0, 1))
