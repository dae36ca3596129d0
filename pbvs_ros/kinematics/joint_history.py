"""The arm's measured joints over the last few seconds."""

import math
from collections.abc import Sequence

import numpy as np

from pbvs_ros.errors import NotYet, Unavailable
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.timeline import Timeline

_SLACK = 0.002  # seconds by which a measurement may be stretched to reach a stamp
_MAX_HOLE = 0.5  # seconds between two measurements that are still interpolated


class JointHistory:
    """Matches joint states by name, in any order and from any number of publishers."""

    def __init__(self, names: Sequence[str], span: float = 3.0) -> None:
        self._timelines: dict[str, Timeline[tuple[float, float]]] = {
            n: Timeline(span) for n in names
        }
        self._arrivals = dict.fromkeys(names, -math.inf)

    def add(
        self, stamp: float, names: Sequence[str], positions: Sequence[float], arrival: float = 0.0
    ) -> None:
        """Record one message. Other joints, and positions that are not finite, are passed over."""
        for name, position in zip(names, positions, strict=False):
            timeline = self._timelines.get(name)
            if timeline is not None and math.isfinite(position):
                timeline.add(stamp, (stamp, position))
                if timeline.stamps[-1] == stamp:
                    self._arrivals[name] = arrival

    def silent(self, since: float) -> list[str]:
        """The joints of which nothing has arrived after `since`."""
        return [name for name, arrival in self._arrivals.items() if arrival <= since]

    def latest(self, since: float = -math.inf) -> Array:
        """The newest positions, provided that each joint's arrived after `since`."""
        self._require(since)
        return np.array([timeline.values[-1][1] for timeline in self._timelines.values()])

    def at(self, stamp: float) -> Array:
        """The positions at `stamp`, interpolated."""
        self._require(-math.inf)
        positions = []
        for timeline in self._timelines.values():
            (start, before), (end, after), fraction = timeline.around(stamp)
            if stamp > end + _SLACK:
                raise NotYet(f"the joint states end {stamp - end:.3f} s before the image")
            if stamp < start - _SLACK:
                raise Unavailable(f"the joint states begin {start - stamp:.3f} s after the image")
            if end - start > _MAX_HOLE:
                raise Unavailable(f"the joint states have a hole of {end - start:.1f} s")
            change = after - before
            if abs(change) > math.pi:  # a driver that wraps a continuous joint
                change = math.remainder(change, math.tau)
            positions.append(before + fraction * change)
        return np.array(positions)

    def _require(self, since: float) -> None:
        if silent := self.silent(since):
            raise Unavailable(f"no recent joint states for {', '.join(silent)}")
