"""Joints beyond six, where the receiver picks them."""

import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.constraints.interface import LOOK, Constraint, Posture, Setting
from pbvs_ros.motion.constraints.rows import CLOSING, empty_rows
from pbvs_ros.motion.feedback import ActiveLimit


class SpareJoints(Constraint):
    """A twist or a pose cannot tell the receiver to swing the elbow, so no plan may rely on it.

    The rows forbid motion in the Jacobian's null space, which leaves the pseudo-inverse's choice.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        n = len(setting.start)
        self._rows = empty_rows(2 * (n - 6), n)
        self._rows[:, CLOSING] = 1e-6
        self._period, self._steps = max(1, round(LOOK / setting.dt)), 0

    @classmethod
    def applies(cls, setting: Setting) -> bool:
        return len(setting.start) > 6 and not setting.picks_joints

    def rows(self, posture: Posture) -> Array:
        if self._steps % self._period == 0:
            spare = np.linalg.svd(posture.jacobian)[2][6:]
            self._rows[0::2, :CLOSING], self._rows[1::2, :CLOSING] = spare, -spare
        self._steps += 1
        return self._rows

    def active_limit(self, row: int) -> tuple[ActiveLimit, str]:
        return ActiveLimit.NONE, ""
