"""Telling a target that moves from one that only seems to, because the arm does."""

import numpy as np

from pbvs_ros.control.history import ERROR, TARGET, History, Span
from pbvs_ros.control.uncertainty import Uncertainty
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_SPANS, _STOP_SPAN, _FRAMES = (0.3, 1.2, 3.0), 1.2, 5  # seconds, and the fewest frames in one
_SUDDEN = 0.12  # seconds
_FLOORS = np.array([[1e-4], [3e-4]])  # metres and radians that are noise in any cell
_WARY = np.array([[0.008], [0.018]])  # what joints with play, or an aliased ringing, can feign
_STARTED, _GOING = 4.0, 2.5  # standard deviations
_STRAIGHT = 7.0  # a drift over its scatter; a single step reaches 6
_PLAY, _MISCALIBRATION = 0.025, 0.1  # metres of backlash, and the share of a move, at the most
_LEVER = 0.45  # metres for a radian of some joint
_CATCHING_UP = 0.5  # seconds at the start of following, which are not judged
_SHORTEST, _LONGEST = 1.2, 2.5  # seconds of following that are
_CALM = np.array([[0.0003], [0.0015]])  # metres and radians RMS that are no swing
_NEITHER = np.zeros(2, bool)


class MotionDetector:
    """`is_moving` is for the target's place, and for its orientation."""

    def __init__(self) -> None:
        self.is_moving = _NEITHER

    def reset(self) -> None:
        self.is_moving = _NEITHER

    def update(
        self,
        history: History,
        uncertainty: Uncertainty,
        doubt: float,
        is_wary: bool,
        followed: float,
    ) -> None:
        """`doubt` is how wrong the stamps may be, in seconds. It `is_wary` after an oscillation.

        The arm has `followed` the target's motion for so many seconds without a break.
        """
        noise, is_moving = np.maximum(uncertainty.deviations, _FLOORS), _NEITHER
        if any(self.is_moving) and not _is_feigned(history, uncertainty, followed):
            is_moving = self.is_moving & _keeps_going(history, uncertainty, noise)
        if is_wary:
            noise = np.maximum(noise, _WARY / _STARTED)
        least = _STARTED * noise
        if not all(is_moving) and history.span > 2 * _SPANS[0]:
            is_moving = is_moving | _has_set_off(history, uncertainty, least)
        for span in _SPANS:
            if not all(is_moving) and len(history) >= _FRAMES and history.span > 0.8 * span:
                is_moving = is_moving | _has_started(history, span, uncertainty, least, doubt)
        self.is_moving = is_moving


def _is_feigned(history: History, uncertainty: Uncertainty, followed: float) -> bool:
    """Whether the target stays within the joints' play, and standing still would do better.

    Backlash makes a still target seem to move with the arm. Fed forward, that carries the arm
    through its play and past the goal, again and again, so the seeming motion never ends by itself.
    """
    if (judged := min(followed - _CATCHING_UP, _LONGEST)) < _SHORTEST:
        return False
    span, noise = history.last(judged), np.maximum(uncertainty.deviations, _CALM)
    spreads = (span.moments(column, uncertainty.axes)[1] for column in (ERROR, TARGET))
    swing, travel = (np.linalg.norm(uncertainty.levers * x * (x > noise)) for x in spreads)
    return bool(travel < _PLAY / 2 and swing > travel)


def _keeps_going(history: History, uncertainty: Uncertainty, noise: Array) -> Array:
    """Whether the target's mean place differs between the thirds of the last while."""
    recent = history.last(_STOP_SPAN, 6)
    first, second = (len(recent) + 2) // 3, len(recent) - len(recent) // 3
    thirds = recent[:first], recent[first:second], recent[second:]
    means = np.array([third.moments(TARGET, uncertainty.axes)[0] for third in thirds])
    return np.asarray(((means.max(axis=0) - means.min(axis=0)) / noise).max(axis=1) > _GOING)


def _has_set_off(history: History, uncertainty: Uncertainty, least: Array) -> Array:
    """Whether the last few frames draw away from where the target has stood, and the arm too."""
    recent = history.last(_STOP_SPAN, 2 * _FRAMES)
    count = max(int(np.count_nonzero(recent.stamps > recent.stamps[-1] - _SUDDEN)), 2)
    if len(recent) < count + _FRAMES:
        return _NEITHER
    mean, deviation = recent[:-count].moments(TARGET, uncertainty.axes)
    before, last = np.abs(uncertainty.along(recent[-2:].target) - mean)
    least = np.maximum(least, _STRAIGHT * deviation)
    if not np.count_nonzero(is_leaving := last > least):
        return _NEITHER
    is_leaving &= (last - before > last / count / 2) & (before > least / 2)
    return np.asarray(
        (last * is_leaving).max(axis=1) * (1.0, _LEVER) > 2 * _travel(recent, uncertainty)
    )


def _has_started(
    history: History, span: float, uncertainty: Uncertainty, least: Array, doubt: float
) -> Array:
    """Whether the target has drifted steadily, by more than the arm's motion can explain."""
    recent = history.last(span, _FRAMES)
    slope, scatter = recent.trend(TARGET, uncertainty.axes)
    drift = slope * (duration := recent.duration)
    if not np.count_nonzero(is_clear := np.abs(drift) > np.maximum(least, _STRAIGHT * scatter)):
        return _NEITHER
    travel = _travel(history.last(duration + doubt + recent.newest_age + 0.1), uncertainty)
    explained = np.minimum(1.3 * travel, _PLAY + (_MISCALIBRATION + 2 * doubt / duration) * travel)
    linear, angular = se3.magnitudes((drift * is_clear).ravel())
    return np.greater((linear, _LEVER * angular), explained)


def _travel(span: Span, uncertainty: Uncertainty) -> Array:
    """How far the camera has ranged, in metres, to set against the target's shift and its turn.

    A turn of the camera sweeps a far target further than a near one.
    """
    linear, angular = span.camera_range()
    return linear + angular * np.array([max(uncertainty.lever, _LEVER), _LEVER])
