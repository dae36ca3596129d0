"""Noticing that the error swings to and fro, and guessing why."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from pbvs_ros.control.history import History
from pbvs_ros.control.uncertainty import Uncertainty
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_SWINGS = 3  # from one extreme to the other, in a row, that make an oscillation
_SMALLEST, _NOISE = 0.0005, 6.0  # a swing's least size: in metres, and in standard deviations
_JITTER = 0.025  # seconds by which stamps may jitter, which at speed looks like a swing
_LONGEST = 2.5  # seconds that a swing may take
_UNEVEN = 3.0  # ratio of the longest swing in a row to the shortest
_DYING = 0.4  # ratio of the last swing's size to the first's, below which it is dying away
_RINGING = 2.5  # hertz above which it is the structure's
_FAR = 5.0  # swings from the goal
_WIDE = 0.01  # metres RMS; no backlash is as wide


class Source(Enum):
    """Each value completes "probably because", and gives the remedy."""

    RINGING = "the camera's mount or the arm is flexible: stiffen it, or lower robot.max_jerk"
    LATE_STAMPS = "the images' stamps are late or uneven: run `pbvs calibrate` for the time offset"
    BACKLASH = "the joints have backlash or coarse steps: lower control.feed_forward"
    ARM = "the arm answers its commands late or unevenly: check its controller's tuning"
    TARGET = "the target itself swings"


@dataclass(frozen=True)
class Oscillation:
    """`size` is from one extreme of the error to the other, and `sway` the arm's RMS, in metres."""

    time: float
    frequency: float
    size: float
    sway: float
    source: Source
    is_travelling: bool  # whether the target is also getting somewhere

    def __str__(self) -> str:
        size = f"{1e3 * self.size:.1f} mm at {self.frequency:.1f} Hz"
        return f"the camera oscillates by {size}, probably because {self.source.value}"


class _Extremes:
    """Follows one signal from each extreme to the next."""

    def __init__(self) -> None:
        self.turns: list[tuple[float, float]] = []  # the time and value of each
        self._extreme, self._direction = (-math.inf, math.nan), 1.0

    def add(self, time: float, value: float, least: float) -> bool:
        """Returns whether the signal has just come back from an extreme by `least`."""
        retreat = self._direction * (self._extreme[1] - value)
        if not retreat > 0:
            self._extreme = time, value
        elif retreat > least:
            self.turns = [*self.turns[-_SWINGS:], self._extreme]
            self._extreme, self._direction = (time, value), -self._direction
            return True
        return False

    def row(self) -> tuple[float, float] | None:
        """The duration and the size of a swing, if the last few were alike."""
        if len(self.turns) <= _SWINGS:
            return None
        durations, sizes = np.abs(np.diff(self.turns, axis=0)).T
        is_even = durations.max() < min(_UNEVEN * durations.min(), _LONGEST)
        is_lasting = sizes[-1] > _DYING * sizes[0]
        return (
            (float(durations.mean()), float(sizes[1:].mean())) if is_even and is_lasting else None
        )


class OscillationDetector:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._signals = [_Extremes() for _ in range(6)]

    def update(
        self, now: float, history: History, axes: Array, uncertainty: Uncertainty, doubt: float
    ) -> Oscillation | None:
        """Look at the newest error, along the camera's `axes`. Reports each further swing."""
        recent, levers = history.last(0.1, 2), uncertainty.levers
        camera = recent.camera
        distance, angle = se3.magnitudes((camera[-1] - camera[0]).ravel())
        speed = math.hypot(distance, uncertainty.lever * angle) / max(recent.duration, 0.01)
        spreads = axes.T @ uncertainty.axes * uncertainty.camera_deviations[:, None]
        noise = np.sqrt((spreads * spreads).sum(axis=2)) / uncertainty.share
        least = (np.maximum(_NOISE * noise, _SMALLEST) + _JITTER * speed).ravel().tolist()
        errors = (levers * recent.error[-1] @ axes).ravel().tolist()
        values = zip(self._signals, errors, least, strict=True)
        rows = [
            (row[1], row[0], index)
            for index, (signal, value, size) in enumerate(values)
            if signal.add(now, value, size) and (row := signal.row())
        ]
        if not rows:
            return None
        size, duration, index = max(rows)
        span = history.last(_SWINGS * duration, 5)
        # In the half that swings: a small target's noisy tilt says nothing of its place.
        half, frequency = index // 3, 0.5 / duration
        if frequency < _RINGING and np.abs(levers * span.error.mean(axis=0)).max() > _FAR * size:
            return None  # the path of a move that is still on its way
        target, arm, error = (
            _swaying(span.stamps, levers[half] * path[:, half] @ axes[:, index % 3])
            for path in (span.target, _at_target(span.camera, axes, levers[1, 0]), span.error)
        )
        travel = np.linalg.norm(span.target[-1, 0] - span.target[0, 0])
        source = _source(frequency, target, arm, error, doubt)
        return Oscillation(now, frequency, size, arm, source, bool(travel > 5 * target + _SMALLEST))


def _at_target(camera: Array, axes: Array, distance: float) -> Array:
    """The camera's steps as those of a point that it carries, where the target is."""
    carried = camera.copy()
    carried[:, 0] += np.cross(camera[:, 1], distance * axes[:, 2])
    return carried


def _swaying(times: Array, values: Array) -> float:
    """The RMS about a straight line."""
    times, values = times - times.mean(), values - values.mean()
    return float(np.std(values - times * (times @ values) / (times @ times + 1e-12)))


def _source(frequency: float, target: float, arm: float, error: float, doubt: float) -> Source:
    """From how much the target seems to sway, how much the arm does, and how much the error."""
    if frequency > _RINGING:
        return Source.RINGING if target > arm / 2 else Source.ARM
    if target > 2 * arm or error < (0.7 if arm > _WIDE else 0.15) * arm:
        return Source.TARGET  # the arm is too calm to be its cause, or follows it well
    if target < arm / 4:
        return Source.ARM
    is_late = doubt * math.tau * frequency > 0.4 or target > _WIDE
    return Source.LATE_STAMPS if is_late else Source.BACKLASH
