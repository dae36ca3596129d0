"""Telling a target that moves from one that only seems to, because the arm does."""

import numpy as np

from pbvs_ros.control.history import History
from pbvs_ros.control.uncertainty import Uncertainty
from pbvs_ros.geometry.se3 import Array

_SPANS, _STOP_SPAN, _FRAMES = (0.3, 1.2, 3.0), 1.2, 5  # seconds, and the fewest frames in one
_SUDDEN = 0.12  # seconds
_FLOORS = np.array([[1e-4], [3e-4]])  # metres and radians that are noise in any cell
_WARY = np.array([[0.008], [0.018]])  # what joints with play, or an aliased ringing, can feign
_STARTED, _GOING = 4.0, 2.5  # standard deviations
_STRAIGHT = 7.0  # a drift over its scatter; a single step reaches 6
_PLAY, _MISCALIBRATION = 0.025, 0.1  # metres of backlash, and the share of a move, at the most
_LEVER = 0.45  # metres for a radian of some joint


class MotionDetector:
    """`is_moving` is for the target's place, and for its orientation."""

    def __init__(self) -> None:
        self.is_moving = np.zeros(2, bool)

    def reset(self) -> None:
        self.is_moving = np.zeros(2, bool)

    def update(
        self, history: History, uncertainty: Uncertainty, doubt: float, is_wary: bool
    ) -> None:
        """`doubt` is how wrong the stamps may be, in seconds. It `is_wary` after an oscillation."""
        noise, is_moving = np.maximum(uncertainty.deviations, _FLOORS), np.zeros(2, bool)
        if self.is_moving.any():
            path = uncertainty.along(history.last(_STOP_SPAN, 6).target) / noise
            thirds = [part.mean(axis=0) for part in np.array_split(path, 3)]
            is_moving = self.is_moving & (np.ptp(thirds, axis=0).max(axis=1) > _GOING)
        if is_wary:
            noise = np.maximum(noise, _WARY / _STARTED)
        if not is_moving.all() and history.span > 2 * _SPANS[0]:
            is_moving = is_moving | _has_set_off(history, uncertainty, noise)
        for span in _SPANS:
            if not is_moving.all() and len(history) >= _FRAMES and history.span > 0.8 * span:
                is_moving = is_moving | _has_started(history, span, uncertainty, noise, doubt)
        self.is_moving = is_moving


def _has_set_off(history: History, uncertainty: Uncertainty, noise: Array) -> Array:
    """Whether the last few frames draw away from where the target has stood, and the arm too."""
    recent = history.last(_STOP_SPAN, 2 * _FRAMES)
    count = max(int((recent.stamps > recent.stamps[-1] - _SUDDEN).sum()), 2)
    if len(recent.stamps) < count + _FRAMES:
        return np.zeros(2, bool)
    path = uncertainty.along(recent.target)
    departures = np.abs(path[-count:] - path[:-count].mean(axis=0))
    least = np.maximum(_STARTED * noise, _STRAIGHT * path[:-count].std(axis=0))
    is_leaving = (departures[-1] > least) & (
        departures[-1] - departures[-2] > departures[-1] / count / 2
    )
    is_leaving &= departures[-2] > least / 2
    travel = np.linalg.norm(np.ptp(recent.camera, axis=0), axis=1) @ (1.0, _LEVER)
    return np.asarray((departures[-1] * is_leaving).max(axis=1) * (1.0, _LEVER) > 2 * travel)


def _has_started(
    history: History, span: float, uncertainty: Uncertainty, noise: Array, doubt: float
) -> Array:
    """Whether the target has drifted steadily, by more than the arm's motion can explain."""
    recent = history.last(span, _FRAMES)
    times, path = recent.stamps - recent.stamps.mean(), recent.target - recent.target.mean(axis=0)
    slope = (times @ path.reshape(-1, 6)).reshape(2, 3) / (times @ times + 1e-12)
    drift = uncertainty.along(slope) * (duration := times[-1] - times[0])
    if not (is_clear := np.abs(drift) > _STARTED * noise).any():
        return np.zeros(2, bool)
    scatter = uncertainty.along(path - times[:, None, None] * slope).std(axis=0)
    drift *= is_clear & (np.abs(drift) > _STRAIGHT * scatter)
    arm = history.last(duration + doubt + recent.ages[-1] + 0.1)
    travel = np.linalg.norm(np.ptp(arm.camera, axis=0), axis=1) @ (1.0, _LEVER)
    explained = min(1.3 * travel, _PLAY + (_MISCALIBRATION + 2 * doubt / duration) * travel)
    return np.asarray(np.linalg.norm(drift, axis=1) * (1.0, _LEVER) > explained)
