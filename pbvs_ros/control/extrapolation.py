"""Predicting a target that has gone out of sight, from a line through its last poses.

While the camera closes in, errors of its mount and its stamps make the target seem to move. So the
velocity comes from the time before that, when the camera kept its distance, for as long as the
later poses agree with it.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_SPAN, _FRAMES = 0.6, 10  # the least seconds, and frames, that a line is fitted to
_ANCHOR = 0.15  # seconds of the last poses that fix its place
_AGREEMENT, _SIGNIFICANT = 0.002, 3.0  # metres, and standard deviations, of a real difference
_CREEP = np.array([0.0005, 0.004])  # m/s and rad/s that count as standing still
_STALE = 3.0  # seconds


@dataclass(frozen=True, eq=False)
class Prediction:
    """`start` goes on at its velocity. `doubts` are in m, m/s and m/s²."""

    start: Estimate
    doubts: tuple[float, float, float]

    def at(self, stamp: float) -> Estimate:
        return replace(self.start, stamp=stamp, base_M_target=self.start.pose_at(stamp))

    def doubt(self, time: float) -> float:
        """How far the target's origin may be from its prediction."""
        ahead, (place, speed, acceleration) = max(time - self.start.stamp, 0.0), self.doubts
        return place + ahead * (speed + acceleration * ahead / 2)


def fitting_time(period: float) -> float:
    """Seconds for which the camera should keep its distance, at this interval between frames."""
    return max(_SPAN, _FRAMES * period)


class Extrapolator:
    """An estimate that `is_averaged` is such a line already, and is taken as it is."""

    def __init__(self, is_averaged: bool = False) -> None:
        self._is_averaged = is_averaged
        self._estimates: deque[Estimate] = deque(maxlen=300)
        self._steady: _Line | None = None

    def add(self, estimate: Estimate) -> None:
        if not self._estimates or estimate.stamp > self._estimates[-1].stamp:
            self._estimates.append(estimate)

    def mark_steady(self) -> None:
        """The camera has kept its distance until now, and is about to close in."""
        self._steady = self._fit()

    def prediction(self) -> Prediction | None:
        """None if too few poses have been seen."""
        if (line := self._fit()) is None:
            return None
        last, steady = self._estimates[-1], self._steady
        recent = [e for e in self._estimates if last.stamp - e.stamp <= _ANCHOR]
        deviation = float(np.sqrt(np.abs(last.covariance.diagonal()[:3]).max()))
        if self._is_averaged:
            speed_doubt = float(np.sqrt(np.abs(last.covariance.diagonal()[6:9]).max()))
            return Prediction(last, (deviation, speed_doubt, 0.0))
        if steady and last.stamp - steady.stamp < _STALE:
            misfit = se3.magnitudes(steady.misfit(recent))[0]
            line = steady if misfit < _AGREEMENT + _SIGNIFICANT * deviation else line
        pose = se3.plus(line.pose_at(last.stamp), line.misfit(recent))
        speed_doubt = line.speed_doubt + line.acceleration * (last.stamp - line.stamp)
        start = replace(last, base_M_target=pose, velocity=line.velocity)
        return Prediction(start, (deviation, speed_doubt, line.acceleration))

    def _fit(self) -> "_Line | None":
        estimates = list(self._estimates)
        count = sum(estimates[-1].stamp - estimate.stamp <= _SPAN for estimate in estimates)
        return _Line(estimates[-max(count, _FRAMES) :]) if len(estimates) >= _FRAMES / 2 else None


class _Line:
    """Least squares about the middle `stamp`. A speed that noise can explain is taken for none."""

    def __init__(self, estimates: list[Estimate]) -> None:
        stamps = np.array([estimate.stamp for estimate in estimates])
        middle = estimates[len(estimates) // 2].base_M_target
        steps = np.array([se3.minus(estimate.base_M_target, middle) for estimate in estimates])
        self.stamp = float(stamps.mean())
        (slope, place), covariance = np.polyfit(stamps - self.stamp, steps, 1, cov=True)
        noise = np.sqrt(covariance[0, 0]).reshape(2, 3).max(axis=1)
        speeds = np.array(se3.magnitudes(slope))
        is_moving = speeds > _CREEP + _SIGNIFICANT * noise
        self.velocity = slope * np.repeat(is_moving, 3)
        self.speed_doubt = float(2 * noise[0] if is_moving[0] else max(noise[0], speeds[0] / 2))
        self._pose = se3.plus(middle, place)
        curve, covariance = np.polyfit(stamps - self.stamp, steps[:, :3], 2, cov=True)
        bend = np.abs(curve[0]) - _SIGNIFICANT * np.sqrt(covariance[0, 0])
        self.acceleration = 2 * float(np.linalg.norm(np.maximum(bend, 0.0)))

    def pose_at(self, stamp: float) -> Array:
        return se3.plus(self._pose, self.velocity * (stamp - self.stamp))

    def misfit(self, estimates: list[Estimate]) -> Array:
        steps = [se3.minus(e.base_M_target, self.pose_at(e.stamp)) for e in estimates]
        return np.asarray(np.mean(steps, axis=0))
