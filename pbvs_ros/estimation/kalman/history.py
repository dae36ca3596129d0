"""The views that a filter has lately fused, so that a late one can take its place among them."""

from collections import deque

from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.estimation.kalman.measurements import Measurement

_SPAN = 0.4  # seconds by which a view may be late and still be fused
_TOGETHER = 0.15  # seconds within which the features of several views establish one pose
_ENOUGH = 3  # features that fix a pose


class History:
    """Measurements in order of exposure, each with the state that it started from."""

    def __init__(self) -> None:
        self._entries: deque[tuple[Estimate, Measurement]] = deque()

    def clear(self) -> None:
        self._entries.clear()

    def state_before(self, stamp: float, newest: Estimate) -> Estimate:
        """The state without the views after `stamp`, as far as those can be undone."""
        if stamp >= newest.stamp:
            return newest
        return next((state for state, seen in self._entries if seen.stamp > stamp), newest)

    def undo(self, stamp: float) -> list[Measurement]:
        """Take out the measurements after `stamp`, to be fused again in this order."""
        later: list[Measurement] = []
        while self._entries and self._entries[-1][1].stamp > stamp:
            later.insert(0, self._entries.pop()[1])
        return later

    def append(self, state: Estimate, seen: Measurement) -> None:
        self._entries.append((state, seen))
        while self._entries[0][1].stamp < seen.stamp - _SPAN:
            self._entries.popleft()

    def fixes_pose(self) -> bool:
        """Whether the cameras' latest views have enough features between them."""
        _, newest = self._entries[-1]
        if len(newest.sighting.table) >= _ENOUGH:
            return True
        recent = (seen for _, seen in self._entries if newest.stamp - seen.stamp < _TOGETHER)
        return sum({seen.camera_index: len(seen.sighting) for seen in recent}.values()) >= _ENOUGH
