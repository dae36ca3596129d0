"""Naming what holds the arm back, steadily enough to act on."""

from pbvs_ros.motion.constraints.registry import Constraints
from pbvs_ros.motion.feedback import ActiveLimit
from pbvs_ros.motion.ik import Solution

_NOTICED, _KEPT = 0.2, 0.1  # shares of a twist, lost, at which a limit begins and ends
_ONSET, _LINGER = 0.05, 0.25  # seconds for which one must be there, or gone, to be reported so
_NOTHING = ActiveLimit.NONE, ""


class ActiveLimitFilter:
    """A debounce. `active_limit` is what is reported, and `part` its joint or its shapes."""

    def __init__(self, constraints: Constraints, joints: int) -> None:
        self.active_limit, self.part = _NOTHING
        self._constraints, self._lacks_joints = constraints, joints < 6
        self._absent = 0.0  # seconds for which something else has been found

    def update(self, solution: Solution, elapsed: float) -> None:
        found = self._find(solution)
        self._absent = 0.0 if found == (self.active_limit, self.part) else self._absent + elapsed
        if self._absent >= (_ONSET if self.active_limit is ActiveLimit.NONE else _LINGER):
            (self.active_limit, self.part), self._absent = found, 0.0

    def _find(self, solution: Solution) -> tuple[ActiveLimit, str]:
        least = _NOTICED if self.active_limit is ActiveLimit.NONE else _KEPT
        if solution.point_loss + solution.turning_loss < least:
            return _NOTHING
        active_limit, part = self._constraints.active_limit(solution.forces)
        if active_limit not in (ActiveLimit.NONE, ActiveLimit.SINGULARITY):
            return active_limit, part
        if solution.point_loss > least / 10:
            return ActiveLimit.REACH, ""
        if active_limit is ActiveLimit.NONE and self._lacks_joints:
            return ActiveLimit.TURNING, ""
        return ActiveLimit.SINGULARITY, ""
