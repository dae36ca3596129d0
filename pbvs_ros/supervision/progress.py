"""Noticing an error that keeps growing, and an arm that gets nowhere."""

import math
from collections import deque
from enum import Enum
from typing import NamedTuple

import numpy as np

from pbvs_ros.config.groups.servoing import GuardSettings
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.supervision.causes import Cause, Reason

_GROWTH_SPAN, _STALL_SPAN = 1.5, 2.0  # seconds over which each is judged
_PUSH = 0.55  # seconds for which an error may grow because the target was pushed
_LEVER = 0.25  # metres that a radian counts as
_WEIGHTS = np.repeat([1.0, _LEVER], 3)
_DRIFTED = "; the target has seemed to move too, as it does if the mount is wrong"


class LikelyCause(Enum):
    """The likely cause of an error that grows."""

    OUT_OF_REACH = "the goal is out of reach, or the arm is not following"
    WRONG_MOUNT = "the camera's mount is probably wrong, or the target is moving away too fast"
    OVERSHOOT = "the arm oscillates about its goal, probably because the images or the arm are late"


class _Sample(NamedTuple):
    time: float
    error: Array  # a radian counts as `_LEVER`
    errors: tuple[float, float, float]  # sideways, in depth, and in angle
    base_M_camera: Array
    base_M_target: Array
    speed: float  # commanded


class ProgressGuard:
    """Watches for an error that keeps growing, and for an arm that gets nowhere."""

    def __init__(self, settings: GuardSettings, target: Target, plugin: str = "") -> None:
        """`plugin` names the servo law if it is another package's, and so is suspect too."""
        self._plugin = plugin
        self._has_scale = target.has_scale
        self._max_growth = settings.max_growth
        self._first = np.eye(4)  # the target when servoing began
        self._samples: deque[_Sample] = deque(maxlen=1000)

    def reset(self) -> None:
        self._samples.clear()

    def check(
        self,
        now: float,
        error: Array,
        base_M_camera: Array,
        base_M_target: Array,
        twist: Array,
        is_limited: bool,
    ) -> Reason | None:
        """Take the error and the twist of one frame. Returns a fault, if there is one.

        An arm that `is_limited` by the generator may stand still, or let a part of the error grow.
        """
        x, y, z, *turn = error.tolist()
        sideways, depth = (math.hypot(x, y), abs(z)) if self._has_scale else (0.0, 0.0)
        samples = self._samples
        if samples and now - samples[-1].time < 0.02:
            return None
        self._first = self._first if samples else base_M_target
        samples.append(
            _Sample(
                now,
                error * _WEIGHTS,
                (sideways, depth, _LEVER * math.hypot(*turn)),
                base_M_camera,
                base_M_target,
                0.0 if is_limited else _length(twist),
            )
        )
        growth, duration, cause = self.growth()
        if growth > self._max_growth and duration > _PUSH:
            onset = next(sample for sample in samples if now - sample.time <= duration + 1e-6)
            is_gaining = np.linalg.norm(samples[-1].errors) < np.linalg.norm(onset.errors)
            if cause is not LikelyCause.OUT_OF_REACH or not (is_limited or is_gaining):
                return Reason(Cause.ERROR_GROWS, self.blame(cause))
        if now - samples[0].time < _STALL_SPAN:
            return None
        start = samples.popleft()
        asked = min(sample.speed for sample in samples) * _STALL_SPAN
        if asked > 0.02 and _length(se3.minus(base_M_camera, start.base_M_camera)) < 0.02 * asked:
            has_drifted = _length(se3.minus(base_M_target, self._first)) > self._max_growth
            return Reason(
                Cause.NO_PROGRESS, LikelyCause.OUT_OF_REACH.value + _DRIFTED * has_drifted
            )
        return None

    def blame(self, cause: LikelyCause) -> str:
        return f"{self._plugin} leads away, or {cause.value}" if self._plugin else cause.value

    def growth(self) -> tuple[float, float, LikelyCause]:
        """How much some part of the error has grown while the arm moved, for how long, and why."""
        if len(self._samples) < 3 or not self._has_large_rising_part():
            return 0.0, 0.0, LikelyCause.OUT_OF_REACH
        recent = [s for s in self._samples if 0.25 < self._samples[-1].time - s.time < _GROWTH_SPAN]
        if not recent:
            return 0.0, 0.0, LikelyCause.OUT_OF_REACH
        now = self._samples[-1]
        errors = np.array([sample.errors for sample in recent])
        growths = (now.errors - errors.min(axis=0)) * np.greater(
            now.errors, self._samples[-3].errors
        )
        part = int(growths.argmax())
        then = recent[errors[:, part].argmin()]
        low = then.errors[part] + 0.1 * growths[part]
        onset = max(s.time for s in self._samples if s.errors[part] <= low or s is then)
        moved = _length(se3.minus(now.base_M_camera, then.base_M_camera))
        # Through a wrong mount, a still target seems to move with the arm.
        drift = _length(se3.minus(now.base_M_target, then.base_M_target))
        cause = LikelyCause.WRONG_MOUNT if drift > growths[part] / 2 else LikelyCause.OUT_OF_REACH
        opposite = min(sample.error @ now.error for sample in self._samples)
        cause = LikelyCause.OVERSHOOT if opposite < -0.5 * now.error @ now.error else cause
        return float(min(growths[part], 2 * moved)), now.time - onset, cause

    def _has_large_rising_part(self) -> bool:
        pairs = zip(self._samples[-1].errors, self._samples[-3].errors, strict=True)
        return any(now > before and now >= self._max_growth / 4 for now, before in pairs)


def _length(step: Array) -> float:
    linear, angular = se3.magnitudes(step)
    return linear + _LEVER * angular
