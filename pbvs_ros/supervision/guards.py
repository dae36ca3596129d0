"""Signs that servoing has gone wrong. Each guard gives the reason, or nothing."""

import math
from collections import deque
from enum import Enum
from typing import NamedTuple

import numpy as np

from pbvs_ros.config.groups.servoing import GuardSettings
from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import planar, se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.supervision.causes import Cause, Reason

_BRIDGE = 0.2  # seconds of a gap in which the target is allowed to have moved
_SPEED, _TURNING = 0.5, 2.0  # m/s and rad/s at which it may have
_GROWTH_SPAN, _STALL_SPAN = 1.5, 2.0
_PUSH = 0.55  # seconds for which an error may grow because the target was pushed
_SETTLING = 0.2  # seconds after a loss in which estimates are compared with the last before it
_BLINK = 0.25  # seconds of a loss that are too short to swap a target in
_SMALL = 0.04  # half of a target's width, over its distance, under which it has little perspective
_LEVER = 0.25  # metres that a radian counts as

_LINEAR, _WEIGHTS = np.repeat([1.0, 0.0], 3), np.repeat([1.0, _LEVER], 3)

_DRIFTED = "; the target has seemed to move too, as it does if the mount is wrong"


class LikelyCause(Enum):
    """The likely cause of an error that grows."""

    OUT_OF_REACH = "the goal is out of reach, or the arm is not following"
    WRONG_MOUNT = "the camera's mount is probably wrong, or the target is moving away too fast"
    OVERSHOOT = "the arm oscillates about its goal, probably because the images or the arm are late"


class LeapGuard:
    """No real target jumps: such a pose is another object, a flip or a mismatch."""

    def __init__(self, settings: GuardSettings, target: Target) -> None:
        self._leap = settings.max_leap if target.has_scale else math.inf, settings.max_leap_angle
        self._about_centre, self._target = se3.pose(target.centre), target
        self._gap, self._is_refusing = 0.0, False
        self._last: tuple[float, Array] | None = None  # the stamp and pose that were last taken

    def reset(self) -> None:
        self._last = None

    def check(self, estimate: Estimate, base_M_camera: Array) -> Reason | None:
        centre = estimate.base_M_target @ self._about_centre
        if self._last is not None:
            if not self._is_refusing:  # the allowance must not grow until it takes the leap in
                self._gap = min(abs(estimate.stamp - self._last[0]), _BRIDGE)
            distance, angle = _change(self._target, centre, self._last[1], base_M_camera)
            unexplained = distance - _SPEED * self._gap, angle - _TURNING * self._gap
            noise = 4 * math.sqrt(abs(sum(estimate.covariance.diagonal().tolist()[3:6])))
            if unexplained[0] > self._leap[0] or unexplained[1] > max(self._leap[1], noise):
                self._is_refusing = True
                return Reason(Cause.LEAP, *_spoken(distance, angle))
        self._last, self._is_refusing = (estimate.stamp, centre), False
        return None


class ReturnGuard:
    """A target that comes back from a loss where its own motion cannot have taken it."""

    def __init__(self, settings: GuardSettings, target: Target) -> None:
        distance = settings.max_return if target.has_scale else math.inf
        self._allowed = np.array([distance, settings.max_leap_angle])
        self._about_centre, self._target = se3.pose(target.centre), target
        self._last: tuple[Estimate, Array] | None = None  # and its believed velocity
        self._returned = -math.inf

    def reset(self) -> None:
        self._last = None

    def note(self, estimate: Estimate, velocity: Array) -> None:
        """Take an estimate that has been acted on."""
        if self._last is None or not 0 <= estimate.stamp - self._returned < _SETTLING:
            self._last = estimate, velocity

    def check(self, estimate: Estimate, base_M_camera: Array, is_back: bool) -> Reason | None:
        """`is_back` marks the first estimate after a loss. A filter may need several."""
        self._returned = estimate.stamp if is_back else self._returned
        if self._last is None or not 0 <= estimate.stamp - self._returned < _SETTLING:
            return None
        before, velocity = self._last
        new, old = (item.base_M_target @ self._about_centre for item in (estimate, before))
        moved = _change(self._target, new, old, base_M_camera)
        travel = 1.5 * abs(estimate.stamp - before.stamp) * np.array(se3.magnitudes(velocity))
        variances = np.abs(before.covariance.diagonal()[:6] + estimate.covariance.diagonal()[:6])
        noise = 3 * np.sqrt(variances.reshape(2, 3).sum(axis=1))
        # Over a few frames, in mid-move, backlash and late stamps can shift it as far again.
        allowed = self._allowed * (2 if abs(self._returned - before.stamp) < _BLINK else 1)
        if (moved <= np.maximum(allowed, noise) + travel).all():
            return None
        # A belt's motion is believed only after a second or so, but the estimator has it at once.
        expected = se3.plus(old, (estimate.stamp - before.stamp) * before.velocity * _LINEAR)
        if np.less(_change(self._target, new, expected, base_M_camera), self._allowed / 2).all():
            return None
        return Reason(Cause.RETURNED_ELSEWHERE, *_spoken(*moved))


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
        """An arm that `is_limited` may stand still. It may trade one part of the error too."""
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


def _change(target: Target, new: Array, old: Array, base_M_camera: Array) -> tuple[float, float]:
    """Between two poses of the centre. A small flat target may turn out to be its mirror image."""
    distance, angle = se3.separation(new, old)
    if angle > 0.1 and target.normal is not None:
        seen = se3.inverse(base_M_camera) @ old
        if np.abs(target.points - target.centre).max() < _SMALL * np.linalg.norm(seen[:3, 3]):
            mirror = base_M_camera @ planar.mirrored(seen, np.zeros(3), target.normal)
            angle = min(angle, se3.separation(new, mirror)[1])
    return distance, angle


def _spoken(distance: float, angle: float) -> tuple[str, str]:
    return f"{1e3 * distance:.0f}", f"{math.degrees(angle):.0f}"


def _length(step: Array) -> float:
    linear, angular = se3.magnitudes(step)
    return linear + _LEVER * angular
