"""Measuring the interval between irregular arrivals."""

import math
from collections import deque

_LONGEST = 0.5  # seconds; a longer silence is a gap, not a cycle
_SHORTEST = 0.004


class Cycle:
    """The mean of the last few intervals, starting from a 30 Hz camera's."""

    def __init__(self) -> None:
        self.last = -math.inf
        self.period = 1 / 30
        self._intervals: deque[float] = deque(maxlen=12)

    def tick(self, now: float) -> None:
        if 0 <= now - self.last < _LONGEST:
            self._intervals.append(now - self.last)
            self.period = max(sum(self._intervals) / len(self._intervals), _SHORTEST)
        self.last = now

    def is_overdue(self, now: float, timeout: float) -> bool:
        """Whether the silence has outlasted `timeout`, and what is usual for a slow source."""
        if 0 <= now - self.last <= timeout:
            return False
        typical = sorted(self._intervals)[(len(self._intervals) - 1) // 2] if self._intervals else 0
        return not 0 <= now - self.last <= min(2.5 * typical, max(0.17, 1.5 * typical), _LONGEST)
