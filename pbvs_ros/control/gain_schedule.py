"""Gain scheduling: the loop's gain and bandwidths, from what is known of the cell so far.

They start low, and rise as the camera's delay and the arm's response are measured. Each oscillation
lowers them by a level, and each enable gives a level back.
"""

import math
from dataclasses import dataclass

from pbvs_ros.control.oscillation import Oscillation, Source
from pbvs_ros.estimation.timing.delay_meter import UNKNOWN

FIRST_GAIN, _LEAST_GAIN = 2.5, 1.5  # 1/s; on a cell of which nothing is known, and on the worst
_SMOOTHING, _TRACKING = 4.0, 7.0  # rad/s; the most for a still target, and for a moving one
_RING_FILTER = 0.15  # seconds
_MARGIN = 0.8  # gain that is allowed round the loop through the stamps' error
_SETTLING = 0.15  # seconds in which the target's filter forgets what a wrong delay put into it
_PROBATION, _PROVEN = 1.5, 0.035  # calm following for the first lowers the doubt towards the second
_LEVELS = 2  # times that the gains can be lowered
_PATIENCE = 5.0  # seconds for which an oscillation may last at the lowest gains


@dataclass(frozen=True)
class Bandwidths:
    smoothing: float  # of a still target, rad/s
    tracking: float  # of a moving one
    ring_filter: float  # seconds


class GainSchedule:
    """`doubt` is how far the loop's delays may be from what is believed, in seconds."""

    def __init__(self) -> None:
        self.doubt = UNKNOWN
        self.oscillation: Oscillation | None = None  # the last that was not the target's own
        self._level, self._changed, self._followed = 0, -math.inf, 0.0
        self._lasting: Oscillation | None = None  # the first of this one at the lowest gains
        self._is_ringing = False

    @property
    def gain(self) -> float:
        return max(max(0.35 / self.doubt, FIRST_GAIN) / 3**self._level, _LEAST_GAIN)

    @property
    def blind_gain(self) -> float:
        """With no loop through the camera, only an arm that rings or answers badly needs care."""
        is_arm = self._is_ringing or (self.oscillation and self.oscillation.source is Source.ARM)
        return max(self.gain, FIRST_GAIN if is_arm else 2 * FIRST_GAIN)

    @property
    def is_damping(self) -> bool:
        return self._level > 0

    @property
    def suspicion(self) -> float:
        """The doubt that a slow oscillation leaves, whatever has been measured."""
        is_slow = self.oscillation and self.oscillation.source is not Source.RINGING
        return UNKNOWN * self._level / _LEVELS if is_slow else 0.0

    def bandwidths(self, horizon: float, period: float) -> Bandwidths:
        """For a target that is predicted over `horizon` seconds.

        A delay error δ feeds back δ times the arm's speed. The tracker passes about `b·ω + a·ω²`
        times that on to the arm.
        """
        doubt = min(self.doubt, max(UNKNOWN * math.exp(-self._followed / _PROBATION), _PROVEN))
        a, b = 1.6 * (horizon + 0.1), 2.7
        tracking = (math.sqrt(b * b + 4 * a * _MARGIN / doubt) - b) / (2 * a)
        tracking = min(tracking, _TRACKING / 2**self._level, 0.45 / period)
        smoothing = _SMOOTHING / 1.4**self._level
        return Bandwidths(smoothing, tracking, _RING_FILTER * self._is_ringing)

    def advance(self, interval: float, doubt: float, is_following: bool) -> None:
        """Take the measured `doubt` of the delays. A rise counts at once, and a fall gradually."""
        doubt = max(doubt, self.suspicion)
        self.doubt = max(
            doubt + (self.doubt - doubt) * math.exp(-interval / _SETTLING), doubt, 1e-3
        )
        self._followed += interval * (is_following and not self._level)

    def relax(self) -> None:
        """Give the cell another chance, as at each enable: one knock need not slow it for ever."""
        self._level, self._lasting, self._followed = max(self._level - 1, 0), None, 0.0
        if not self._level:
            self.oscillation, self._is_ringing = None, False

    def is_oscillating(self, now: float) -> bool:
        last = self.oscillation
        return last is not None and 0 <= now - last.time < 1 / last.frequency + 0.5

    def is_swaying(self, now: float) -> bool:
        """Whether the arm swings slowly about a target that gets nowhere."""
        last = self.oscillation
        is_slow = last is not None and last.source is not Source.RINGING and not last.is_travelling
        return is_slow and self.is_oscillating(now)

    def damp(self, swing: Oscillation) -> bool:
        """Answer a further swing. Returns whether the oscillation has outlasted all damping."""
        if swing.source is Source.TARGET:
            if self.is_oscillating(swing.time) and not self._is_ringing:  # lower gains showed that
                self._level, self.oscillation = 0, None
            return False
        if not self.is_oscillating(swing.time):
            self._lasting = None
        self.oscillation, self._followed = swing, 0.0
        self._is_ringing |= swing.source is Source.RINGING
        if self._level < _LEVELS:
            if not 0 <= swing.time - self._changed < max(0.9 / swing.frequency, 0.5):
                self._level, self._changed = self._level + 1, swing.time
            return False
        if self._lasting is None or swing.size < 0.7 * self._lasting.size:
            self._lasting = swing
        return swing.time - self._lasting.time > _PATIENCE and swing.sway > 1e-4
