"""When to search, which costs as much as twenty frames of tracking."""

import math

_EAGER = 3  # fruitless searches that follow one another with no pause
_PAUSE, _LONGEST = 0.3, 5.0  # seconds


class SearchSchedule:
    """`failures` counts the searches since the object was last seen well."""

    def __init__(self) -> None:
        self.failures = 0
        self._last = -math.inf

    def is_due(self, stamp: float, is_tracking: bool) -> bool:
        """While a doubtful fit goes on, as under a long occlusion, the pauses double."""
        if is_tracking:
            doubled = _PAUSE * 2.0 ** min(self.failures - _EAGER, 8)
            pause = min(doubled, _LONGEST) if self.failures else 0.0
        else:
            pause = _PAUSE if self.failures >= _EAGER else 0.0
        return abs(stamp - self._last) >= pause

    def fail(self, stamp: float) -> None:
        """Note a search that found nothing."""
        self.failures += 1
        self._last = stamp

    def succeed(self, stamp: float) -> None:
        """Start afresh, but not at once: a fit that wavers must not cause a search each time."""
        if abs(stamp - self._last) > _PAUSE:
            self.failures = 0
