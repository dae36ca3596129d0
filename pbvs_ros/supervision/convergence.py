"""Deciding, through noise, that the goal has been reached, and that the arm can rest there."""

import math
from collections import deque

import numpy as np

from pbvs_ros.control.history import ERROR, TARGET, History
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
_CATCHING_UP = 1.0  # seconds in which an arm takes up a refined estimate, unless it is trailing
_HUNTING = 0.5  # the error's spread over the target's, from which the arm is not following it


class Convergence:
    """Reached when the error has stayed in a wide band, and its mean is within the tolerances.

    The cell's own tolerance in each direction is the greatest of `_FINEST`, the estimate's standard
    deviation, and the `resolution`: an error that the arm has moved for, and failed to reduce. The
    user's tolerances decide `is_reached` where they are given. `may_rest` needs both to be met,
    unless the user's are too fine to be. An arm that sways or trails has not reached its goal.
    """

    def __init__(self) -> None:
        self.accuracy: tuple[float, float] | None = None  # the likely worst error, once reached
        self._given: deque[tuple[float, Array]] = deque()
        self.reset()

    def reset(self) -> None:
        self.is_reached = self.may_rest = self.is_too_fine = False
        self._is_met = self._was_moving = False
        self.resolution, self.accuracy = np.zeros(2), None
        self._is_within = np.zeros(2, bool)
        self._began = self._left = self._met = self._best = self._behind = math.inf
        self._given.clear()

    def update(self, now: float, error: Array, servo: Servo) -> None:
        """Take the error of the target's origin. The servo's history ends with its centre's."""
        history, uncertainty = servo.history, servo.uncertainty
        is_moving = any(servo.motion.is_moving)
        self._began = min(self._began, now)
        if is_moving != self._was_moving:
            self.resolution, self._was_moving, self._began = np.zeros(2), is_moving, now
        self._began = now if servo.is_held_back else self._began
        if not all(self._is_within) and now - self._began > _STALL:
            stalled = np.minimum(_stalled(history, uncertainty), servo.filter.coarsest(uncertainty))
            self.resolution = np.maximum(self.resolution, stalled)
        least, recent = np.maximum(_FINEST, self.resolution)[:, None], history.last(_MEAN)
        mean, deviation = recent.moments(ERROR, uncertainty.axes)
        newest = uncertainty.along(recent.error[-1])
        self._is_within = self._within_own(now, newest, mean, least, uncertainty)
        was_met, self._is_met = self._is_met, all(self._meets_tolerances(now, error, servo))
        if was_met and not self._is_met:  # so that it tries again
            self._best = math.inf
        is_behind = servo.filter.is_worth_following(mean, least, uncertainty)
        is_best = all(self._is_within) and not (is_moving or is_behind)
        self._best = min(self._best, now) if is_best else math.inf
        self._met = min(self._met, now) if self._is_met else math.inf
        self._behind = min(self._behind, now) if is_behind else math.inf
        self.is_too_fine = not self._is_met and now - self._best > _STALL
        patience = _STALL if servo.schedule.is_damping else _PATIENCE
        self.may_rest = now - max(self._best, self._met) >= _REST or now - self._best > patience
        self.is_reached = self._is_met and (self.may_rest or self._is_steady(now, servo))
        self.accuracy = None
        if self.is_reached:
            self.accuracy = _lengths(np.hypot(mean, deviation) + 2 * uncertainty.claimed)

    def _is_steady(self, now: float, servo: Servo) -> bool:
        """A mean within the tolerances is no arrival while the arm trails the target, or sways.

        A tolerance that the user has given is not second-guessed.
        """
        if all(servo.tolerances):
            return True
        if now - self._behind > _CATCHING_UP or servo.schedule.is_swaying(now):
            return False
        return not (any(servo.motion.is_moving) and _is_hunting(servo.history, servo.uncertainty))

    def _meets_tolerances(self, now: float, error: Array, servo: Servo) -> Array:
        """For each half: the user's tolerance if one is given, and otherwise the cell's own."""
        if not any(servo.tolerances):
            self._given.clear()
            return self._is_within
        given = np.array(servo.tolerances)
        is_within_given = self._within_given(now, error, given, servo.uncertainty)
        return np.where(given > 0, is_within_given, self._is_within)

    def _within_own(
        self, now: float, newest: Array, mean: Array, least: Array, uncertainty: Uncertainty
    ) -> Array:
        """Once a half is within its tolerance, it stays so up to twice that, or sure error."""
        deviations = uncertainty.deviations
        leaving = np.maximum(2 * least, (SURE + 1) * deviations / uncertainty.share)
        band = _BAND * np.maximum(least, deviations)
        if self._left > now or max(_lengths(newest / np.maximum(band, 1.5 * leaving))) > 1:
            self._left = now
        if now - self._left < _MEAN:
            return np.zeros(2, bool)
        entering = np.maximum(least, deviations * (SURE - (SURE - 1) * uncertainty.visibility))
        tolerances = np.where(self._is_within[:, None], leaving, entering)
        return np.less_equal(_lengths(mean / tolerances), 1)

    def _within_given(
        self, now: float, error: Array, given: Array, uncertainty: Uncertainty
    ) -> Array:
        band = _BAND * np.maximum(given, uncertainty.deviations.max(axis=1))
        if ((se3.magnitudes(error) > band) & (given > 0)).any():
            self._given.clear()
            return np.zeros(2, bool)
        self._given.append((now, error))
        is_full = now - self._given[0][0] >= _MEAN
        while len(self._given) > 1 and now - self._given[1][0] >= _MEAN:
            self._given.popleft()
        mean = se3.magnitudes(np.mean([error for _, error in self._given], axis=0))
        return np.asarray(is_full & (mean <= given * (2 if self._is_met else 1)))


def _lengths(step: Array) -> tuple[float, float]:
    return se3.magnitudes(step.ravel())


def _is_hunting(history: History, uncertainty: Uncertainty) -> bool:
    """Whether the error swings beyond its noise, and about as widely as the target seems to.

    Backlash makes a still target seem to move with the arm, which then chases it to and fro. Behind
    a target that really moves, the error is a small part of the target's travel.
    """
    span, axes = history.last(_STALL), uncertainty.axes
    error, target = span.moments(ERROR, axes)[1], span.moments(TARGET, axes)[1]
    is_swinging = error > np.maximum(_FINEST[:, None], uncertainty.deviations)
    swing, travel = (np.linalg.norm(uncertainty.levers * is_swinging * x) for x in (error, target))
    return bool(swing > _HUNTING * travel)


def _stalled(history: History, uncertainty: Uncertainty) -> Array:
    """Each half's error, if it is small, and has not fallen though the arm has moved for it."""
    span = history.last(_STALL)
    seen = uncertainty.along(span.error) * (uncertainty.deviations < _COARSEST[:, None] / 3)
    squares = (seen**2).sum(axis=2)
    count = max(len(squares) // 3, 1)
    before, after = np.sqrt(squares[:count].mean(axis=0)), np.sqrt(squares[-count:].mean(axis=0))
    linear, angular = span[min(count, len(span) - 1) :].camera_range()
    moved = np.array([linear + angular * uncertainty.lever, angular + linear / 0.5])
    is_stalled = (after > _PROGRESS * before) & (moved > after / 2) & (after < _COARSEST)
    return np.asarray(np.minimum(1.3 * after, _COARSEST) * is_stalled)
