"""Where a held object is on the tip."""

import math

from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_LIFE = 1.0  # seconds for which an unseen object is trusted to stay in the gripper
_SMOOTHING = 0.2  # seconds; with late stamps, it seems to slip as the arm moves


class GraspFilter:
    """A low-pass filter on `tip_M_object`, which is None until the object has been seen."""

    def __init__(self) -> None:
        self.tip_M_object: Array | None = None
        self._stamp = -math.inf

    def is_fresh(self, now: float) -> bool:
        return abs(now - self._stamp) < _LIFE

    def update(self, estimate: Estimate) -> None:
        """Take an estimate whose base frame is the tip."""
        pose, interval = estimate.base_M_target, estimate.stamp - self._stamp
        if self.tip_M_object is not None and 0 <= interval < _LIFE:
            kept = math.exp(-interval / _SMOOTHING)
            pose = se3.plus(pose, kept * se3.minus(self.tip_M_object, pose))
        self.tip_M_object, self._stamp = pose, estimate.stamp
