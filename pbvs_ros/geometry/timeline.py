"""The recent past of a stamped value."""

from bisect import bisect_left
from typing import Generic, TypeVar

T = TypeVar("T")

TIME_JUMP = 1.0  # seconds; a stamp further back than this is a restarted clock, not a late message


class Timeline(Generic[T]):
    """Samples in order of time, for interpolation. A jump back in time empties it."""

    def __init__(self, span: float = 3.0) -> None:
        self._span = span
        self.stamps: list[float] = []
        self.values: list[T] = []

    def add(self, stamp: float, value: T) -> None:
        stamps, values = self.stamps, self.values
        if stamps and stamp <= stamps[-1]:
            if stamp > stamps[-1] - TIME_JUMP:
                return
            stamps.clear()
            values.clear()
        stamps.append(stamp)
        values.append(value)
        if stamps[0] < stamp - 2 * self._span:
            old = min(bisect_left(stamps, stamp - self._span), len(stamps) - 2)
            del stamps[:old], values[:old]

    def around(self, stamp: float) -> tuple[T, T, float]:
        """The samples before and after `stamp`, and its place between them from 0 to 1.

        Outside the samples, the nearest one is given twice.
        """
        after = bisect_left(self.stamps, stamp)
        if after in (0, len(self.stamps)):
            nearest = self.values[min(after, len(self.stamps) - 1)]
            return nearest, nearest, 0.0
        start, end = self.stamps[after - 1], self.stamps[after]
        return self.values[after - 1], self.values[after], (stamp - start) / (end - start)
