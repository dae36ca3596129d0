"""The box in which the tip's origin must stay."""

import numpy as np

from pbvs_ros.geometry.jit import kernel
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
        low = np.minimum(np.array(box.workspace_min) + _MARGIN, start - 1e-6)
        high = np.maximum(np.array(box.workspace_max) - _MARGIN, start + 1e-6)
        self._corners, self._rows = np.array([low, high]), empty_rows(6, len(setting.start))

    @classmethod
    def applies(cls, setting: Setting) -> bool:
        return bool(setting.cell.guard.workspace_min)

    def rows(self, posture: Posture) -> Array:
        _fill(self._rows, self._setting.chain.pose(posture.q), posture.jacobian, self._corners)
        return self._rows

    def active_limit(self, row: int) -> tuple[ActiveLimit, str]:
        return ActiveLimit.WORKSPACE, ""

    def admits(self, stop: Stop) -> bool:
        place = self._setting.chain.pose(stop.positions[-1])[:3, 3].tolist()
        return all(
            low <= x <= high for x, low, high in zip(place, *self._corners.tolist(), strict=True)
        )


@kernel
def _fill(rows: Array, base_M_tip: Array, jacobian: Array, corners: Array) -> None:
    """The three lower walls, and then the three upper."""
    for row in range(6):
        axis, inwards = row % 3, 1.0 if row < 3 else -1.0
        for j in range(jacobian.shape[1]):
            rows[row, j] = 0.0
            for k in range(3):
                rows[row, j] += inwards * base_M_tip[axis, k] * jacobian[k, j]
        rows[row, ROOM] = inwards * (base_M_tip[axis, 3] - corners[row // 3, axis])
        rows[row, CLOSING] = _APPROACH * (rows[row, ROOM] - _MARGIN)
