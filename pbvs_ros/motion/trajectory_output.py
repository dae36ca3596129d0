"""A stream of trajectories that a `joint_trajectory_controller` plays as one smooth motion."""

import math
from bisect import bisect_right
from dataclasses import replace

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.motion.generator import TrajectoryGenerator
from pbvs_ros.motion.outputs import Output, Timing, Trajectory

_KNOT_SPACING = 0.008  # seconds, to the nearest whole number of ticks
_PAST = 0.02  # seconds of knots that are already past, for a controller whose clock is behind


class JointTrajectory(Output):
    """Each message holds the recent past, the motion up to a little ahead, and then a stop.

    The controller drops its old trajectory for each new one, at a moment that we do not know. So
    all are on absolute time, and each agrees with the last until well after it should arrive: the
    controller then samples one and the same spline, whatever the two rates, and never falls back on
    its own idea of where the arm is. If we fall silent, it plays the stop. When we come back, we go
    on from the point of that stop which it will have reached.

    Knots are planned at 100 to 160 Hz, and ticks in between repeat the last message. That keeps
    messages short, and makes it rare for a stall to catch a new one on its way out.
    """

    def __init__(
        self,
        chain: Chain,
        cell: Cell,
        start: Array,
        timing: Timing,
        surroundings: Surroundings | None,
    ) -> None:
        tick = 1 / cell.arm.rate
        self._spacing = _nanoseconds(max(1, round(_KNOT_SPACING / tick)) * tick)
        dt = 1e-9 * self._spacing
        # The spline overshoots an acceleration that changes within one of its segments.
        jerk = np.minimum(chain.limits.jerk, chain.limits.acceleration / (2 * dt))
        limits = replace(chain.limits, jerk=jerk)
        self.generator = TrajectoryGenerator(chain, cell, start, dt, limits, surroundings)
        # From Jazzy on, the controller samples one of its periods ahead.
        self._ahead = _nanoseconds(timing.period + cell.arm.lookahead)
        self._least_ahead = _nanoseconds(timing.period + cell.arm.lookahead / 2)
        self._half_tick = _nanoseconds(tick / 2)
        self._past = _nanoseconds(_PAST - min(timing.clock_offset, 0.0))
        self.lead = 1e-9 * (self._ahead + self._spacing)
        # The newest message, and the index of its last knot before the stop.
        begin = _nanoseconds(timing.now) - self._past
        self._message, self._head = Trajectory([begin], [self.generator.limiter.state], math.inf), 0
        self._before = self._message, self._head
        self.time = timing.now

    def command(self, now: float) -> Trajectory:
        moment, sent, head = _nanoseconds(now), self._message, self._head
        self._before = sent, head
        if sent.times[head] > moment + self._ahead + self._half_tick:
            return sent
        times, states = sent.times[: head + 1], sent.states[: head + 1]
        if times[-1] < moment + self._least_ahead + self._half_tick:
            times, states = self._along_the_stop(moment + self._ahead)
        deadline = 1e-9 * (times[-1] - self._least_ahead)
        while times[-1] <= moment + self._ahead + self._half_tick:
            times.append(times[-1] + self._spacing)
            states.append(self.generator.step())
        first = max(bisect_right(times, moment - self._past) - 1, 0)
        self._head, self.time = len(times) - 1 - first, 1e-9 * times[-1]
        delays, stop = self.generator.limiter.stop_knots()
        if not len(stop):  # at rest, or within a microsecond of it
            self.generator.limiter.stand()
            states[-1] = self.generator.limiter.state
        times += (times[-1] + delays).tolist()
        self._message = Trajectory(times[first:], [*states[first:], *stop], deadline)
        return self._message

    def withdraw(self) -> None:
        self._message, self._head = self._before
        self.generator.limiter.state = self._message.states[self._head]
        self.time = 1e-9 * self._message.times[self._head]

    def _along_the_stop(self, until: int) -> tuple[list[int], list[Array]]:
        """The last message's knots up to `until`, with the generator brought to that moment."""
        sent, limiter = self._message, self.generator.limiter
        count = bisect_right(sent.times, until - 1000)
        limiter.brake(1e-9 * (until - sent.times[self._head]))
        return [*sent.times[:count], until], [*sent.states[:count], limiter.state]

    def _encode(self, state: Array) -> Trajectory:
        return self._message


def _nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)
