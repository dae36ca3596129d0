"""Deciding, through noise, that the goal has been reached, and that the arm can rest there."""

import math
from collections import deque

import numpy as np

from pbvs_ros.control.history import History
from pbvs_ros.control.servo import Servo
from pbvs_ros.control.uncertainty import SURE, Uncertainty
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_MEAN, _REST = 0.6, 1.0  # seconds over which the error is averaged; and then before the arm rests
_PATIENCE = 15.0  # seconds for which it tries for a finer tolerance than the cell's, if calm
_BAND = 4.0  # tolerances that a single estimate may be off
_FINEST = np.array([0.0003, 0.0015])  # metres and radians that are asked of a flawless cell
_COARSEST = np.array([0.005, 0.012])  # and of one with the worst backlash
_STALL, _PROGRESS = 2.5, 0.6  # seconds in which the error should fall to this share


class Convergence:
    """Reached when the error has stayed in a wide band, and its mean is within the tolerances.

    The cell's own tolerance in each direction is the greatest of `_FINEST`, the estimate's standard
    deviation, and the `resolution`: an error that the arm has moved for, and failed to reduce. The
    user's tolerances decide `is_reached` where they are given. `may_rest` needs both to be met,
    unless the user's are too fine to be.
    """

    def __init__(self) -> None:
        self.accuracy: tuple[float, float] | None = None  # the likely worst error, once reached
        self._given: deque[tuple[float, Array]] = deque()
        self.reset()

    def reset(self) -> None:
        self.is_reached = self.may_rest = self.is_too_fine = self._was_moving = False
        self.resolution, self.accuracy = np.zeros(2), None
        self._is_within = np.zeros(2, bool)
        self._began = self._left = self._met = self._best = math.inf
        self._given.clear()

    def update(self, now: float, error: Array, servo: Servo) -> None:
        """Take the error of the target's origin. The servo's history ends with its centre's."""
        history, uncertainty = servo.history, servo.uncertainty
        is_moving = bool(servo.motion.is_moving.any())
        self._began = min(self._began, now)
        if is_moving != self._was_moving:
            self.resolution, self._was_moving, self._began = np.zeros(2), is_moving, now
        self._began = now if servo.is_held_back else self._began
        if not self._is_within.all() and now - self._began > _STALL:
            self.resolution = np.maximum(self.resolution, _stalled(history, uncertainty))
        given = np.array(servo.tolerances)
        parts = uncertainty.along(history.last(_MEAN).error)
        self._is_within = self._within_own(now, parts, uncertainty)
        is_met = np.where(
            given > 0, self._within_given(now, error, given, uncertainty), self._is_within
        )
        if self.is_reached and not is_met.all():  # so that it tries again
            self._best = math.inf
        self.is_reached = bool(is_met.all())
        is_best = self._is_within.all() and not (
            is_moving or self._has_wandered(parts, uncertainty)
        )
        self._best = min(self._best, now) if is_best else math.inf
        self._met = min(self._met, now) if self.is_reached else math.inf
        self.is_too_fine = not self.is_reached and now - self._best > _STALL
        patience = _STALL if servo.schedule.is_damping else _PATIENCE
        self.may_rest = now - max(self._best, self._met) >= _REST or now - self._best > patience
        worst = np.sqrt((parts**2).mean(axis=0)) + 2 * uncertainty.claimed
        self.accuracy = se3.magnitudes(worst.ravel()) if self.is_reached else None

    def _has_wandered(self, parts: Array, uncertainty: Uncertainty) -> bool:
        """An average that has been refined is worth following, though the goal is still reached."""
        if uncertainty.share == 1:
            return False
        least = np.maximum(_FINEST, self.resolution)[:, None]
        tolerances = np.maximum(1.5 * least, SURE * uncertainty.deviations)
        return bool((np.linalg.norm(parts.mean(axis=0) / tolerances, axis=1) > 1).any())

    def _within_own(self, now: float, parts: Array, uncertainty: Uncertainty) -> Array:
        """Once a half is within its tolerance, it stays so up to twice that, or sure error."""
        least, deviations = np.maximum(_FINEST, self.resolution)[:, None], uncertainty.deviations
        entering = np.maximum(least, deviations * (SURE - (SURE - 1) * uncertainty.visibility))
        leaving = np.maximum(2 * least, (SURE + 1) * deviations / uncertainty.share)
        band = _BAND * np.maximum(least, deviations)
        if (
            self._left > now
            or (np.linalg.norm(parts[-1] / np.maximum(band, 1.5 * leaving), axis=1) > 1).any()
        ):
            self._left = now
        if now - self._left < _MEAN:
            return np.zeros(2, bool)
        tolerances = np.where(self._is_within[:, None], leaving, entering)
        return np.asarray(np.linalg.norm(parts.mean(axis=0) / tolerances, axis=1) <= 1)

    def _within_given(
        self, now: float, error: Array, given: Array, uncertainty: Uncertainty
    ) -> Array:
        band = _BAND * np.maximum(given, uncertainty.deviations.max(axis=1))
        if not given.any() or ((se3.magnitudes(error) > band) & (given > 0)).any():
            self._given.clear()
            return np.zeros(2, bool)
        self._given.append((now, error))
        is_full = now - self._given[0][0] >= _MEAN
        while len(self._given) > 1 and now - self._given[1][0] >= _MEAN:
            self._given.popleft()
        mean = se3.magnitudes(np.mean([error for _, error in self._given], axis=0))
        return np.asarray(is_full & (mean <= given * (2 if self.is_reached else 1)))


def _stalled(history: History, uncertainty: Uncertainty) -> Array:
    """Each half's error, if it is small, and has not fallen though the arm has moved for it."""
    span = history.last(_STALL)
    seen = uncertainty.along(span.error) * (uncertainty.deviations < _COARSEST[:, None] / 3)
    squares = (seen**2).sum(axis=2)
    count = max(len(squares) // 3, 1)
    before, after = np.sqrt(squares[:count].mean(axis=0)), np.sqrt(squares[-count:].mean(axis=0))
    linear, angular = np.linalg.norm(np.ptp(span.camera[count:], axis=0), axis=1)
    moved = np.array([linear + angular * uncertainty.levers[1, 0], angular + linear / 0.5])
    is_stalled = (after > _PROGRESS * before) & (moved > after / 2) & (after < _COARSEST)
    return np.asarray(np.minimum(1.3 * after, _COARSEST) * is_stalled)
