"""Keeping a fixed rate on an ordinary, sometimes busy, Linux host."""

import cmath
import math
import time
from collections.abc import Callable

LONG_STALL = 0.3  # seconds without a tick after which the generator is given up for dead
_BURST = 0.005  # lateness that is ordinary jitter, and is made up at once
_BACKLOG = 0.1  # lateness beyond which ticks are given up
_CATCH_UP = 0.8  # share of the period between ticks while the rest is made up
_PHASE = 0.2  # share of a period after a controller's cycle at which a command should leave
_WORK = 0.0005  # seconds from the start of a tick until its command has left
_NUDGE = 0.1  # share of a period by which one alignment may move the ticks


class CyclePhase:
    """When a controller's cycles fall, from the stamps of the joint states that it publishes."""

    def __init__(self, period: float) -> None:
        self._period, self._mean, self._last = period, 0j, math.nan

    def add(self, stamp: float) -> None:
        if stamp != self._last:
            self._last = stamp
            turn = cmath.exp(1j * math.tau * (stamp / self._period % 1))
            self._mean += 0.05 * (turn - self._mean)

    @property
    def cycle(self) -> float | None:
        """The time of some cycle; None unless the stamps keep a steady place within our period."""
        is_steady = abs(self._mean) > 0.7
        return cmath.phase(self._mean) / math.tau * self._period if is_steady else None


class Rate:
    """Sleeps to absolute deadlines, so that errors do not add up.

    After a stall the missed ticks follow a little faster than usual, not all at once: a controller
    acts on the newest command, so a burst would reach the arm as a jump. They wait while the arm
    may not hurry.
    """

    def __init__(self, period: float) -> None:
        self.overruns = 0
        self._period = period
        self._deadline = self._earliest = 0.0
        self.restart()

    def align(self, cycle: float, drops_missed: bool) -> None:
        """Move the ticks a little towards their place just after a controller's cycles.

        `cycle` is the time of one of those. A missed tick that is made up puts two into one cycle,
        and the controller skips the first, so where there surely is one it `drops_missed` ticks.
        """
        start = cycle + _PHASE * self._period - _WORK
        error = math.remainder(start - self._deadline, self._period)
        nudge = min(max(error, -_NUDGE * self._period), _NUDGE * self._period)
        self._deadline, self._earliest = self._deadline + nudge, self._earliest + nudge
        self.is_aligned, self._drops_missed = True, drops_missed

    def restart(self) -> None:
        self._deadline = self._earliest = time.monotonic()
        self.is_aligned = self._drops_missed = False

    def wait(self, may_hurry: Callable[[], bool] = lambda: True) -> None:
        if self._drops_missed:
            self._wait_in_phase()
        else:
            self._wait_and_catch_up(may_hurry)

    def _wait_in_phase(self) -> None:
        self._deadline += self._period
        late = time.monotonic() - self._deadline
        if late > (0.9 - _PHASE) * self._period:  # too late for this cycle
            missed = math.ceil(late / self._period - (0.9 - _PHASE))
            self._deadline += missed * self._period
            self.overruns += 1
        time.sleep(max(self._deadline - time.monotonic(), 0.0))

    def _wait_and_catch_up(self, may_hurry: Callable[[], bool]) -> None:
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
