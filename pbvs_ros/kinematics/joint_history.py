"""The arm's measured joints over the last few seconds."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from pbvs_ros.errors import NotYet, Unavailable
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.timeline import TIME_JUMP, Timeline
from pbvs_ros.kinematics.chain import Chain

_SLACK = 0.002  # seconds by which a measurement may be stretched to reach a stamp
_MAX_HOLE = 0.5  # seconds between two measurements that are still interpolated
_OFFSET_SPAN = 0.5  # seconds over which the quickest joint state is looked for

_Sample = tuple[float, float, float]  # stamp, position and arrival


class JointHistory:
    """Matches joint states by name, in any order and from any number of publishers.

    Positions are continuous: the turns of a joint that is reported modulo a turn are counted. A
    sample that no joint could have reached waits for the next. If that one agrees with it, the
    joint has `jumped`; if not, it was a stray from a second source, and a `conflict` is noted.
    """

    def __init__(self, chain: Chain | None, span: float = 3.0) -> None:
        self._joints = {
            name: _Joint(chain, index, span)
            for index, name in enumerate(chain.names if chain else ())
            if chain
        }
        self._offsets, self._offsets_since = [-math.inf, -math.inf], -math.inf

    def add(
        self, stamp: float, names: Sequence[str], positions: Sequence[float], arrival: float = 0.0
    ) -> None:
        """Record one message. Other joints, and positions that are not finite, are passed over."""
        is_taken = False
        for name, position in zip(names, positions, strict=False):
            if (joint := self._joints.get(name)) is not None and math.isfinite(position):
                is_taken |= joint.add(stamp, position, arrival)
        if not is_taken:
            return
        if not 0 <= (age := arrival - self._offsets_since) < _OFFSET_SPAN:
            last = self._offsets[1] if 0 <= age < 2 * _OFFSET_SPAN else -math.inf
            self._offsets, self._offsets_since = [last, -math.inf], arrival
        self._offsets[1] = max(self._offsets[1], stamp - arrival)

    @property
    def stamp_offset(self) -> float:
        """Stamp less arrival, for the quickest recent message: how the two clocks differ."""
        return max(self._offsets)

    @property
    def stamp(self) -> float:
        """The time up to which every joint is known."""
        return min(map(attrgetter("stamp"), self._joints.values()))

    @property
    def conflict(self) -> float:
        """The arrival of the last stray sample."""
        return max(map(attrgetter("conflict"), self._joints.values()))

    @property
    def jumped(self) -> float:
        """The arrival of the last sample with which a joint, or its stamp, jumped for good."""
        return max(map(attrgetter("jumped"), self._joints.values()))

    def age(self, now: float) -> float:
        """Of the newest positions, beyond their usual time in transit."""
        return max(now + self.stamp_offset - self.stamp, 0.0)

    def silent(self, since: float) -> list[str]:
        """The joints of which nothing new has arrived after `since`."""
        return [name for name, joint in self._joints.items() if joint.arrival <= since]

    def latest(self, since: float = -math.inf) -> Array:
        """The newest positions, provided that each joint's arrived after `since`."""
        self._require(since)
        return np.array([joint.position for joint in self._joints.values()])

    def spread(self, span: float, count: int) -> Array:
        """How far each joint has ranged over its last `span` seconds, and `count` samples."""
        self._require(-math.inf)
        ranges = []
        for joint in self._joints.values():
            stamps, values = joint.timeline.stamps, joint.timeline.values
            first = min(bisect_left(stamps, stamps[-1] - span), len(stamps) - count + 1) - 1
            if first < 0:
                raise Unavailable("the joint states have only just begun")
            positions = [position for _, position in values[first:]]
            ranges.append(max(positions) - min(positions))
        return np.array(ranges)

    def at(self, stamp: float) -> Array:
        """The positions at `stamp`, interpolated."""
        self._require(-math.inf)
        positions = []
        for joint in self._joints.values():
            (start, before), (end, after), fraction = joint.timeline.around(stamp)
            if stamp > end + _SLACK:
                raise NotYet(f"the joint states end {stamp - end:.3f} s before the image")
            if stamp < start - _SLACK:
                raise Unavailable(f"the joint states begin {start - stamp:.3f} s after the image")
            if end - start > _MAX_HOLE:
                raise Unavailable(f"the joint states have a hole of {end - start:.1f} s")
            positions.append(before + fraction * (after - before))
        return np.array(positions)

    def _require(self, since: float) -> None:
        if silent := self.silent(since):
            raise Unavailable(f"no recent joint states for {', '.join(silent)}")


class _Joint:
    """One joint's samples. `stamp`, `position` and `arrival` are those of the newest."""

    def __init__(self, chain: Chain, index: int, span: float) -> None:
        self.timeline: Timeline[tuple[float, float]] = Timeline(span)
        self.stamp = self.arrival = self.conflict = self.jumped = -math.inf
        self.position = 0.0
        self._is_angular, self._wraps = bool(chain.is_angular[index]), False
        self._play = float(chain.limits.gap[index]) / 2  # for noise, and stamps that bunch
        self._speed = 2 * float(chain.limits.velocity[index])
        self._suspect: _Sample | None = None

    def add(self, stamp: float, reported: float, arrival: float) -> bool:
        """Take a sample, and return whether it is now the newest."""
        step, interval = abs(reported - self.position), stamp - self.stamp
        if step <= self._play and 0 < interval <= TIME_JUMP and not self._suspect:  # as most are
            self.timeline.add(stamp, (stamp, reported))
            self.stamp, self.position, self.arrival = stamp, reported, arrival
            return True
        if self.arrival == -math.inf:
            return self._accept(stamp, reported, arrival)
        position, interval = self._unwrapped(reported), abs(stamp - self.stamp)
        is_reachable = abs(position - self.position) <= self._play + self._speed * interval
        if suspect := self._suspect:
            self._suspect = None
            if self._distance(suspect, stamp, position) < 2 * self._distance(
                (self.stamp, self.position, 0.0), stamp, position
            ):
                if suspect[0] <= self.stamp:  # its clock is another, so the old stamps mean nothing
                    self.timeline.stamps.clear()
                    self.timeline.values.clear()
                    self.stamp = -math.inf
                self.jumped = arrival
                self._accept(*suspect)
                return self._accept(stamp, position, arrival)
            self.conflict = arrival
        if is_reachable and stamp > self.stamp - TIME_JUMP and not self._leaps(interval, arrival):
            return self._accept(stamp, position, arrival)
        self._suspect = stamp, position, arrival
        return False

    def _leaps(self, interval: float, arrival: float) -> bool:
        """Whether the stamp has moved much further than the arrival, where that is known."""
        return bool(arrival) and interval > abs(arrival - self.arrival) + TIME_JUMP

    def _distance(self, sample: _Sample, stamp: float, position: float) -> float:
        """How far apart two samples are, as the time that the joint needs between them."""
        return abs(position - sample[1]) / self._speed + max(abs(stamp - sample[0]) - TIME_JUMP, 0)

    def _unwrapped(self, reported: float) -> float:
        """A driver is taken to wrap once it has been seen to step by very nearly a whole turn."""
        if not self._is_angular or abs(step := reported - self.position) <= math.pi:
            return reported
        rest = math.remainder(step, math.tau)
        ends = sorted((reported, self.position))
        is_seam = any(low - 0.01 <= ends[0] and ends[1] <= low + 6.3 for low in (-math.pi, 0.0))
        self._wraps |= is_seam and abs(rest) < 0.5
        return self.position + rest if self._wraps else reported

    def _accept(self, stamp: float, position: float, arrival: float) -> bool:
        if stamp <= self.stamp:
            return False
        self.timeline.add(stamp, (stamp, position))
        self.stamp, self.position, self.arrival = stamp, position, arrival
        return True
