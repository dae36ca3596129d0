"""The twists that were lately commanded."""

from collections import deque

import numpy as np

from pbvs_ros.geometry.se3 import Array


class TwistLog:
    """A twist stands until the next one, or for `timeout` seconds."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._entries: deque[tuple[float, Array]] = deque(maxlen=300)

    def add(self, stamp: float, twist: Array) -> None:
        if self._entries and stamp < self._entries[-1][0]:
            self._entries.clear()
        if np.isfinite(twist).all():
            self._entries.append((stamp, twist))

    def mean(self, start: float, end: float) -> Array | None:
        """The mean twist between two times; None if none stood then."""
        total, until = None, np.inf
        for stamp, twist in reversed(self._entries):
            overlap = min(end, until, stamp + self._timeout) - max(start, stamp)
            if overlap > 0:
                total = overlap * twist + (0.0 if total is None else total)
            if stamp <= start:
                break
            until = stamp
        return None if total is None else total / (end - start)
