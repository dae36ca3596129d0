"""Naming what holds the arm back, steadily enough to act on."""

from pbvs_ros.motion.constraints.registry import Constraints
from pbvs_ros.motion.feedback import Hindrance
from pbvs_ros.motion.ik import Solution

_NOTICED, _KEPT = 0.2, 0.1  # shares of a twist, lost, at which a hindrance begins and ends
_ONSET, _LINGER = 0.05, 0.25  # seconds for which one must be there, or gone, to be reported so
_NOTHING = Hindrance.NONE, ""


class HindranceFilter:
    """`hindrance` is what is reported, and `part` the joint or the shapes that it concerns."""

    def __init__(self, constraints: Constraints, joints: int) -> None:
        self.hindrance, self.part = _NOTHING
        self._constraints, self._lacks_joints = constraints, joints < 6
        self._absent = 0.0  # seconds for which something else has been found

    def update(self, solution: Solution, elapsed: float) -> None:
        found = self._find(solution)
        self._absent = 0.0 if found == (self.hindrance, self.part) else self._absent + elapsed
        if self._absent >= (_ONSET if self.hindrance is Hindrance.NONE else _LINGER):
            (self.hindrance, self.part), self._absent = found, 0.0

    def _find(self, solution: Solution) -> tuple[Hindrance, str]:
        least = _NOTICED if self.hindrance is Hindrance.NONE else _KEPT
        if solution.point_loss + solution.turning_loss < least:
            return _NOTHING
        hindrance, part = self._constraints.hindrance(solution.forces)
        if hindrance not in (Hindrance.NONE, Hindrance.SINGULARITY):
            return hindrance, part
        if solution.point_loss > least / 10:
            return Hindrance.REACH, ""
        if hindrance is Hindrance.NONE and self._lacks_joints:
            return Hindrance.TURNING, ""
        return Hindrance.SINGULARITY, ""
