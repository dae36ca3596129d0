"""Watching an arm that takes positions: whether it trails, is held, or is moved by another."""

from collections import deque

import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.following.lag import LagMeter
from pbvs_ros.motion.following.monitor import FollowingError, FollowingMonitor, Trouble
from pbvs_ros.motion.following.speed_scaling import SpeedScaling
from pbvs_ros.motion.outputs import Output

_HELD = 0.25  # seconds for which a trailing joint may stand still
_SPEED_SPAN = 0.06  # seconds over which a joint's speed is measured


class PositionMonitor(FollowingMonitor):
    """For an arm that goes to the positions that it is sent, however far they have run ahead.

    A joint trails when it is further behind than its lag explains. `SpeedScaling` then leads it
    more slowly than it moves, so the gap closes. One that trails and does not move is held.
    """

    def __init__(
        self, output: Output, measured: Array, now: float, meter: LagMeter, is_cartesian: bool
    ) -> None:
        super().__init__(output, measured, now)
        self._meter, self._has_spare_joints = meter, is_cartesian and len(measured) > 6
        self._measurements = deque([(now, measured)])
        self._has_answered = False  # until the arm has, it is only asked to creep
        self._reach = measured, measured  # the joints between which commands have lately been
        self._on_path = measured  # where each joint last kept up
        self._waited, self._progress = np.zeros(len(measured)), measured
        self._creep = 100 * self._resolution  # a speed that is surely measured
        self._scaling = SpeedScaling(self._generator.chain.limits.velocity, self._creep)

    def retreat(self, measured: Array) -> Array | None:
        # Never after an arm that has gone its own way: with joints out of order, that has no end.
        return np.clip(measured, *self._reach)

    def unfollowed(self, measured: Array) -> Array | None:
        command = self._history[-1][1][0]
        is_left = np.abs(command - self._commanded) > 1.5 * self._resolution
        is_left &= np.abs(command + self._shifted - measured) > self._resolution / 2
        return np.where(is_left, measured, command + self._shifted) if is_left.any() else None

    def _compare(self, measured: Array, age: float, elapsed: float) -> FollowingError | None:
        now = self._now
        has_moved = np.abs(measured - self._anchor) > self._resolution
        if np.count_nonzero(has_moved):
            self._note_motion(measured, has_moved)
            self._has_answered = True
        self._measurements.append((now - age, measured))
        while self._measurements[1][0] < now - age - _SPEED_SPAN:
            self._measurements.popleft()
        if self._has_spare_joints:
            self._follow_spare_joints(measured, elapsed)
        path = self._since(now - age - self._meter.allowance)[:, 0] + self._shifted
        low, high = path.min(axis=0), path.max(axis=0)
        behind = np.minimum(np.maximum(measured, low), high) - measured
        trail = np.abs(behind) / self._slack
        keeps_up = max(trail.tolist()) <= 1
        (start, before), (end, after) = self._measurements[0], self._measurements[-1]
        velocities = (after - before) / max(end - start, 1e-3)
        if not keeps_up or self._scaling.is_active:
            self._scale_speeds(trail, velocities, elapsed)
        self._cap_speeds(velocities)
        if keeps_up:
            self._on_path, self._progress, self._waited = measured, measured, 0 * self._waited
            self._measure_lag(measured, elapsed)
            return None
        self._on_path = np.where(trail > 1, self._on_path, measured)
        bounds = np.minimum(low, self._on_path), np.maximum(high, self._on_path)
        self._reach = bounds[0] - self._slack, bounds[1] + self._slack
        astray = measured - np.clip(measured, *bounds)
        progress = (measured - self._progress) * np.sign(behind)
        is_waiting = (trail > 1) & (progress < self._resolution)
        self._progress = np.where(is_waiting, self._progress, measured)
        self._waited = (self._waited + elapsed) * is_waiting
        gaps = (path[0] - measured) * (self._waited > _HELD)
        displaced = self._worst(Trouble.DISPLACED, astray, self._gap)
        return displaced or self._worst(Trouble.HELD, gaps, self._resolution)

    def _measure_lag(self, measured: Array, elapsed: float) -> None:
        start, state = next(
            (entry for entry in reversed(self._history) if entry[0] <= self._now), self._history[0]
        )
        if (ahead := self._now - start) < 0.025 and not self._scaling.is_probing:
            command = state[0] + self._shifted + (ahead * state[1] if self._output.lead else 0.0)
            self._meter.add(command, state[1], measured, elapsed)

    def _scale_speeds(self, trail: Array, velocities: Array, elapsed: float) -> None:
        """Slow the joints that trail, and note how much of their delay is the arm's own lag."""
        end, measured = self._measurements[-1]
        direction = np.sign(self._generator.limiter.position - measured)
        speeds = np.maximum(velocities * direction, 0.0)
        if (joint := self._scaling.update(trail, speeds, elapsed)) is not None:
            place, allowance = measured[joint] - self._shifted[joint], self._meter.allowance
            passed = (t for t, s in self._history if (s[0, joint] - place) * direction[joint] > 0)
            delay = end - next(passed, end)
            self._meter.prove(delay)
            if delay > allowance:
                self._scaling.release()

    def _cap_speeds(self, velocities: Array) -> None:
        """A joint is not sent a speed that is far beyond its measured one.

        Otherwise a stop would carry the command a long way past an arm that turns out to be slow.
        """
        late = self._meter.allowance / 2 + self._output.lead + _SPEED_SPAN
        limits = self._generator.chain.limits
        margin = np.maximum(late * limits.acceleration, self._creep)
        ceiling = np.abs(velocities) + margin if self._has_answered else self._creep * 0.75
        scaled = self._scaling.speeds
        self._generator.is_speed_scaled = scaled is not None
        self._generator.joint_speeds = ceiling if scaled is None else np.minimum(ceiling, scaled)

    def _follow_spare_joints(self, measured: Array, elapsed: float) -> None:
        """A tip's pose leaves them to the receiver, and our limits must keep their meaning."""
        newest = self._generator.limiter.position
        spare = np.linalg.svd(self._generator.chain.jacobian(newest))[2][6:]
        self._shift(min(20 * elapsed, 0.5) * spare.T @ spare @ (measured - newest))
