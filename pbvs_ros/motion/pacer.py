"""Keeping a fixed rate on an ordinary, sometimes busy, Linux host."""

import time
from collections.abc import Callable

_BURST = 0.005  # lateness that is ordinary jitter, and is made up at once
_BACKLOG = 0.1  # lateness beyond which ticks are given up
_CATCH_UP = 0.8  # share of the period between ticks while the rest is made up


class Pacer:
    """Sleeps to absolute deadlines, so that errors do not add up.

    After a stall the missed ticks follow a little faster than usual, not all at once: a controller
    acts on the newest command, so a burst would reach the arm as a jump. They wait while the arm
    may not hurry.
    """

    def __init__(self, period: float) -> None:
        self.overruns = 0
        self._period = period
        self.restart()

    def restart(self) -> None:
        self._deadline = self._earliest = time.monotonic()

    def wait(self, may_hurry: Callable[[], bool] = lambda: True) -> None:
        is_late = self._earliest > self._deadline
        self._deadline += self._period
        self._earliest += (_CATCH_UP if is_late and may_hurry() else 1.0) * self._period
        due, now = max(self._deadline, self._earliest), time.monotonic()
        if due > now:
            time.sleep(due - now)
            now = time.monotonic()
        self.overruns += now - due > self._period
        self._earliest = max(due, now - _BURST)
        self._deadline = max(self._deadline, now - _BACKLOG)
