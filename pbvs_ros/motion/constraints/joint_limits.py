"""The ends of each joint's range. The limiter checks every stop against them itself."""

import math

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.constraints.interface import Constraint, Posture, Setting
from pbvs_ros.motion.constraints.rows import CLOSING, ROOM, URGE, empty_rows
from pbvs_ros.motion.feedback import ActiveLimit

_MARGIN = 0.005  # share of a joint's range that is left unused at each end
_APPROACH = 4.0  # 1/s; rate at which a joint closes on that margin
_URGE = 2.4  # at an end. It falls with the cube of the distance from the middle


class JointLimits(Constraint):
    """Two rows a joint: its lower end, and its upper."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        limits, n = setting.chain.limits, len(setting.start)
        self._limits = np.array([limits.lower, limits.upper])
        self._rows = empty_rows(2 * n, n)
        self._rows[:, :n] = np.kron(np.eye(n), [[1.0], [-1.0]])

    def rows(self, posture: Posture) -> Array:
        _fill(self._rows, posture.q, self._limits)
        return self._rows

    def active_limit(self, row: int) -> tuple[ActiveLimit, str]:
        return ActiveLimit.JOINT_LIMIT, self._setting.chain.names[row // 2]


@kernel
def _fill(rows: Array, q: Array, limits: Array) -> None:
    for row in range(len(rows)):
        joint = row // 2
        lower, upper = limits[0, joint], limits[1, joint]
        span = upper - lower
        if span < math.inf:
            distance = max(upper - q[joint] if row % 2 else q[joint] - lower, 0.0)
            rows[row, CLOSING] = _APPROACH * max(distance - _MARGIN * span, 0.0)
            rows[row, ROOM] = distance + 1e-6  # so that a joint that stands at its end has some
            rows[row, URGE] = _URGE * max(1 - 2 * distance / span, 0.0) ** 3
