"""The last few seconds of the target's apparent motion, the camera's, and the error."""

import math
from bisect import bisect_left

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array

_SIZE, _SPACING = 400, 0.015  # rows, and the least seconds between them
STAMP, AGE, TARGET, CAMERA, ERROR = 0, 1, 2, 8, 14  # a row's columns; the last three are six wide


class Span:
    """Some of the history, a frame to a row: its stamp, its age on arrival, and three 2×3 steps.

    The steps are in the base frame's axes. `camera` and `error` are as they were on arrival.
    Statistics are of the parts along `axes`, which are those of an `Uncertainty`.
    """

    def __init__(self, rows: Array) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, frames: slice) -> "Span":
        return Span(self._rows[frames])

    @property
    def stamps(self) -> Array:
        return self._rows[:, STAMP]

    @property
    def duration(self) -> float:
        return float(self._rows[-1, STAMP] - self._rows[0, STAMP])

    @property
    def newest_age(self) -> float:
        return float(self._rows[-1, AGE])

    @property
    def target(self) -> Array:
        return self._steps(TARGET)

    @property
    def camera(self) -> Array:
        return self._steps(CAMERA)

    @property
    def error(self) -> Array:
        return self._steps(ERROR)

    def moments(self, column: int, axes: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of `TARGET` or of `ERROR`."""
        result = _statistics(self._rows, column, axes)
        return result[0], result[1]

    def trend(self, column: int, axes: Array) -> tuple[Array, Array]:
        """The slope of the least-squares line, and the standard deviation about that line."""
        result = _statistics(self._rows, column, axes)
        return result[2], result[3]

    def camera_range(self) -> tuple[float, float]:
        """The diagonals of the boxes that hold the camera's places, and its turns."""
        return _diagonal(self._rows, CAMERA), _diagonal(self._rows, CAMERA + 3)

    def _steps(self, column: int) -> Array:
        return self._rows[:, column : column + 6].reshape(-1, 2, 3)


class History:
    def __init__(self) -> None:
        self._rows = np.zeros((2 * _SIZE, ERROR + 6))
        self._stamps: list[float] = []
        self._camera, self._path = np.eye(4), np.zeros(6)

    def __len__(self) -> int:
        return len(self._stamps)

    @property
    def span(self) -> float:
        return self._stamps[-1] - self._stamps[0] if self._stamps else 0.0

    def clear(self) -> None:
        self._stamps.clear()

    def add(
        self, stamp: float, now: float, target: Array, base_M_camera: Array, error: Array
    ) -> bool:
        """Returns whether the frame was kept. A fast camera's are thinned."""
        if self._stamps and stamp < self._stamps[-1] + _SPACING:
            return False
        if len(self._stamps) == len(self._rows):
            self._rows[:_SIZE], self._stamps = self._rows[_SIZE:], self._stamps[_SIZE:]
        self._path = self._path + se3.minus(base_M_camera, self._camera)
        self._camera, row = base_M_camera, self._rows[len(self._stamps)]
        row[STAMP], row[AGE] = stamp, now - stamp
        row[TARGET:CAMERA], row[CAMERA:ERROR], row[ERROR:] = (
            target.ravel(),
            self._path,
            error.ravel(),
        )
        self._stamps.append(stamp)
        return True

    def last(self, seconds: float, least: int = 1) -> Span:
        """The frames of the last `seconds`; or the last `least` frames, if those are more."""
        count = len(self._stamps)
        first = bisect_left(self._stamps, self._stamps[-1] - seconds)
        return Span(self._rows[max(min(first, count - least), 0) : count])


@kernel
def _statistics(rows: Array, column: int, axes: Array) -> Array:
    """4×2×3: the mean, the deviation, the slope, and the deviation about the line."""
    result, count, middle = np.empty((4, 2, 3)), len(rows), 0.0
    for row in range(count):
        middle += (rows[row, STAMP] - rows[0, STAMP]) / count
    for half in range(2):
        for axis in range(3):
            mean = squares = products = spread = 0.0
            for row in range(count):
                mean += _part(rows, row, column, axes, half, axis) / count
            for row in range(count):
                value = _part(rows, row, column, axes, half, axis) - mean
                time = rows[row, STAMP] - rows[0, STAMP] - middle
                squares += value * value
                products += value * time
                spread += time * time
            slope = products / (spread + 1e-12)
            result[0, half, axis], result[1, half, axis] = mean, math.sqrt(squares / count)
            result[2, half, axis] = slope
            result[3, half, axis] = math.sqrt(max(squares - slope * products, 0.0) / count)
    return result


@helper
def _part(rows: Array, row: int, column: int, axes: Array, half: int, axis: int) -> float:
    part = 0.0
    for i in range(3):
        part += axes[half, i, axis] * rows[row, column + 3 * half + i]
    return part


@kernel
def _diagonal(rows: Array, first: int) -> float:
    """Of the box that holds three columns."""
    square = 0.0
    for column in range(first, first + 3):
        low, high = math.inf, -math.inf
        for row in range(len(rows)):
            low, high = min(low, rows[row, column]), max(high, rows[row, column])
        square += (high - low) ** 2
    return math.sqrt(square)
