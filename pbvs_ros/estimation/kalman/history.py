"""The views that a filter has lately fused, so that a late one can take its place among them."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.estimation.kalman.update import Measurement
from pbvs_ros.geometry.se3 import Array

_SPAN = 0.4  # seconds by which a view may be late and still be fused
_TOGETHER = 0.15  # seconds within which the features of several views establish one pose


@dataclass(frozen=True, eq=False)
class Step:
    """What is needed to fuse a view of `count` features, for the first time or again."""

    stamp: float
    camera_index: int
    count: int
    measure: Measurement
    manoeuvre: Array


class History:
    """Steps in order of exposure, each with the state that it started from."""

    def __init__(self) -> None:
        self._entries: deque[tuple[Estimate, Step]] = deque()

    def clear(self) -> None:
        self._entries.clear()

    def state_before(self, stamp: float, newest: Estimate) -> Estimate:
        """The state without the views after `stamp`, as far as those can be undone."""
        return next((state for state, step in self._entries if step.stamp > stamp), newest)

    def insert(
        self, new: Step, newest: Estimate, fuse: Callable[[Estimate, Step], Estimate]
    ) -> Estimate:
        """The newest state, after fusing a step in its place and the later ones again."""
        entries, state, steps = self._entries, newest, [new]
        while entries and entries[-1][1].stamp > new.stamp:
            state, later = entries.pop()
            steps.insert(1, later)
        for step in steps:
            entries.append((state, step))
            state = fuse(state, step)
        while entries[0][1].stamp < state.stamp - _SPAN:
            entries.popleft()
        return state

    def witnesses(self, stamp: float) -> int:
        """How many features the cameras' latest views have, of those just before `stamp`."""
        recent = (step for _, step in self._entries if stamp - step.stamp < _TOGETHER)
        return sum({step.camera_index: step.count for step in recent}.values())
