"""Signs that an estimate is of another object. Each guard gives the reason, or nothing."""

import math
from collections import deque

import numpy as np

from pbvs_ros.config.groups.servoing import GuardSettings
from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import planar, se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.supervision.causes import Cause, Reason

_BRIDGE = 0.2  # seconds of a gap in which the target is allowed to have moved
_SPEED, _TURNING = 0.5, 2.0  # m/s and rad/s at which it may have
_SETTLING = 0.2  # seconds after a loss in which estimates are compared with the last before it
_BLINK = 0.25  # seconds of a loss that are too short to swap a target in
_SMALL = 0.04  # half of a target's width, over its distance, under which it has little perspective
_SHAKING = 0.6  # seconds before a loss in which the target may have been seen to shake
_LINEAR = np.repeat([1.0, 0.0], 3)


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
        self._recent: deque[Estimate] = deque(maxlen=60)
        self._returned = -math.inf

    def reset(self) -> None:
        self._last = None
        self._recent.clear()

    def note(self, estimate: Estimate, velocity: Array) -> None:
        """Take an estimate that has been acted on."""
        if self._last is None or not 0 <= estimate.stamp - self._returned < _SETTLING:
            self._last = estimate, velocity
            self._recent.append(estimate)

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
        # Shaking is the likelier cause, but excuses nothing: it may still be another target.
        shake = self._shake(before.stamp - _SHAKING)
        if shake > max(noise[0], moved[0] / 2) and moved[1] <= allowed[1]:
            return Reason(Cause.RETURNED_SHAKING, f"{1e3 * shake:.0f}", f"{1e3 * moved[0]:.0f}")
        return Reason(Cause.RETURNED_ELSEWHERE, *_spoken(*moved))

    def _shake(self, since: float) -> float:
        """How far the target's centre has gone both to and fro, along any of the base's axes."""
        poses = [e.base_M_target @ self._about_centre for e in self._recent if e.stamp >= since]
        places = np.array(poses)[:, :3, 3]
        rise = (places - np.minimum.accumulate(places)).max(axis=0)
        fall = (np.maximum.accumulate(places) - places).max(axis=0)
        return float(np.linalg.norm(np.minimum(rise, fall)))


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
