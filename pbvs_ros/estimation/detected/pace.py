"""Carrying a slow or late detector's estimates on, so that the controller has a camera's pace.

The controller and the generator then keep their short timeouts, which also guard against the death
of a node. Only here is it decided how long the detector may be silent.
"""

import math
import statistics
from collections import deque
from dataclasses import replace

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.geometry import se3

_TICK = 0.03  # seconds between predictions, at the least
_AGE = 0.1  # seconds; an older estimate is brought forward to this age
_PERIODS, _LONGEST = 2.5, 1.5  # of the detector's silence: in its own periods, and in seconds
_DOUBTED, _HORIZON = 3, 2.5  # poses in a row that may be refused, and seconds that they may last
_JITTER = 0.5  # share of a detector's delay by which it may vary
_CATCHING_UP = 0.6  # share of a leap that is made up in one estimate


class Pace:
    """Tell it of each message, and ask for what is `due` then and every few milliseconds.

    `now` is on the clock of the stamps. `delay` is the age at which the last pose arrived.
    """

    def __init__(self, cell: Cell) -> None:
        self._timeout, self._coast = cell.control.timeout, cell.filter.coast
        self._age = min(_AGE, cell.control.max_delay / 2)
        self._intervals: deque[float] = deque(maxlen=9)
        self._heard, self.delay = -math.inf, 0.0
        self._steps = _CATCHING_UP * np.array([cell.guard.max_leap, cell.guard.max_leap_angle])
        self.reset()

    def reset(self) -> None:
        """Forget the target, but not the detector's rate."""
        self._estimate: Estimate | None = None
        self._sent: Estimate | None = None
        self._detected = self._measured = self._sent_at = -math.inf
        self._doubted, self._is_news, self._lag = 0, False, np.zeros(6)

    @property
    def period(self) -> float:
        return statistics.median_low(self._intervals) if self._intervals else 0.0

    @property
    def patience(self) -> float:
        """Seconds of the detector's silence after which the arm brakes."""
        longer = sorted(self._intervals)[len(self._intervals) * 2 // 3] if self._intervals else 0.0
        usual = max(_PERIODS * longer, longer + _JITTER * self.delay)
        return max(self._timeout, min(usual, _LONGEST))

    def is_silent(self, now: float) -> bool:
        return not 0 <= now - self._heard <= self.patience

    def hear(self, now: float) -> None:
        """Note a message, whatever it holds."""
        if 0 < now - self._heard < _LONGEST:
            self._intervals.append(now - self._heard)
        self._heard = now

    def take(self, estimate: Estimate | None, now: float) -> None:
        """Note a pose of the target, and the estimate that it gave unless it was refused."""
        last, self._detected, self._is_news = self._estimate, now, True
        self._doubted = 0 if estimate else self._doubted + 1
        if estimate is None:
            return
        self._estimate, self._measured, self._lag = estimate, now, np.zeros(6)
        self.delay = now - estimate.stamp
        if last and (sent := self._sent) and 0 <= now - self._sent_at <= self._timeout:
            # What a manoeuvre has put between two estimates is made up in a few steps. Any other
            # step is passed on whole, for the controller's guards to judge.
            lag = se3.minus(sent.base_M_target, estimate.pose_at(sent.stamp))
            speeds = np.add(se3.magnitudes(last.velocity), se3.magnitudes(estimate.velocity))
            reach = 1.2 * speeds * abs(sent.stamp - last.stamp)
            self._lag = lag * np.repeat(np.array(se3.magnitudes(lag)) <= reach, 3)

    def is_current(self, now: float) -> bool:
        """Whether the last estimate still stands: poses come, and few have been refused."""
        waited, is_coming = now - self._measured, now - self._detected <= self.patience
        return is_coming and 0 <= waited <= (_HORIZON if self._doubted <= _DOUBTED else self._coast)

    def due(self, now: float) -> Estimate | None:
        """The estimate to publish now, if any."""
        estimate, sent, is_news, self._is_news = self._estimate, self._sent, self._is_news, False
        if estimate is None or not self.is_current(now):
            return None
        stamp = max(estimate.stamp + (now - self._measured), now - self._age)
        is_awaited = 0 <= now - self._detected < self.patience - self._timeout
        if not (is_news or (is_awaited and now - self._sent_at >= _TICK)):
            return None
        if sent and 0 <= sent.stamp - stamp < self._age:  # stamps must keep their order
            stamp = sent.stamp + 0.001
        ahead = _predicted(estimate, stamp)
        if self._lag.any():
            sizes = np.maximum(se3.magnitudes(self._lag), self._steps)
            self._lag = self._lag * np.repeat(1 - self._steps / sizes, 3)
            ahead = replace(ahead, base_M_target=se3.plus(ahead.base_M_target, self._lag))
        self._sent, self._sent_at = ahead, now
        return ahead


def _predicted(estimate: Estimate, stamp: float) -> Estimate:
    step = np.eye(12) + (stamp - estimate.stamp) * np.eye(12, k=6)
    covariance = step @ estimate.covariance @ step.T
    return Estimate(stamp, estimate.pose_at(stamp), estimate.velocity, covariance)
