"""The box in which the tip's origin must stay."""

import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.constraints.interface import Constraint, Posture, Setting, Stop
from pbvs_ros.motion.constraints.rows import CLOSING, ROOM, empty_rows
from pbvs_ros.motion.feedback import ActiveLimit

_APPROACH = 3.0  # 1/s; rate at which the tip closes on a wall
_MARGIN = 0.002  # metres, for the curve of a stop's path; and as much again to slide in


class Workspace(Constraint):
    """A row for each wall. A tip that starts outside may go no further out."""

    guards_stops = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        box, start = setting.cell.guard, setting.chain.pose(setting.start)[:3, 3]
        self._low = np.minimum(np.array(box.workspace_min) + _MARGIN, start - 1e-6)
        self._high = np.maximum(np.array(box.workspace_max) - _MARGIN, start + 1e-6)
        self._rows = empty_rows(6, len(setting.start))

    @classmethod
    def applies(cls, setting: Setting) -> bool:
        return bool(setting.cell.guard.workspace_min)

    def rows(self, posture: Posture) -> Array:
        base_M_tip, rows = self._setting.chain.pose(posture.q), self._rows
        place, velocities = base_M_tip[:3, 3], base_M_tip[:3, :3] @ posture.jacobian[:3]
        rows[:3, :CLOSING], rows[3:, :CLOSING] = velocities, -velocities
        rows[:3, ROOM], rows[3:, ROOM] = place - self._low, self._high - place
        rows[:, CLOSING] = _APPROACH * (rows[:, ROOM] - _MARGIN)
        return rows

    def active_limit(self, row: int) -> tuple[ActiveLimit, str]:
        return ActiveLimit.WORKSPACE, ""

    def admits(self, stop: Stop) -> bool:
        place = self._setting.chain.pose(stop.positions[-1])[:3, 3]
        return bool(((place >= self._low) & (place <= self._high)).all())
