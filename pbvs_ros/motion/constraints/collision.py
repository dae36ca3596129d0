"""The arm's distance from obstacles and from itself."""

import math

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.collision.contacts import ALLOWANCE, FLOOR, find_contacts, fresh_memory
from pbvs_ros.motion.collision.sweep import is_clear
from pbvs_ros.motion.constraints.interface import Constraint, Posture, Setting, Stop
from pbvs_ros.motion.constraints.rows import CLOSING, LEVER, ROOM, URGE, empty_rows
from pbvs_ros.motion.feedback import ActiveLimit

_APPROACH = 4.0  # 1/s; rate at which a pair closes on its margin
_MARGIN, _BRISK = 0.003, 0.05  # metres kept beyond the clearance, to slide in, from this speed on
_REACH = 0.12  # metres of room within which a pair has a row, at the least
_WARY = 0.1  # metres of room within which spare freedom is used to gain more
_MOST_URGE = 2.0  # of all pairs together
_STILL = 0.002  # m/rad; a pair that the joints move less is left to the limiter
_MOST_ROWS = 200


class Collision(Constraint):
    """Rows for each pair of pieces that is near. Only their closing is held back, never a retreat.

    A pair that is found inside its clearance may get no closer than it was then. One that overlaps
    is also parted, whenever the arm moves.
    """

    guards_stops = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._rows, self._owners = (
            empty_rows(_MOST_ROWS, len(setting.start)),
            np.zeros(_MOST_ROWS, np.int64),
        )
        self._reach = max(_REACH, 2 * setting.cell.control.max_linear_speed / _APPROACH)
        self._adopt(setting.start)

    @classmethod
    def applies(cls, setting: Setting) -> bool:
        return setting.surroundings.is_guarded

    def rows(self, posture: Posture) -> Array:
        if self._setting.surroundings.scene is not self._scene:
            self._adopt(posture.q)
        if not len(rows := self._find(posture.q)):
            return rows
        linear, angular = se3.magnitudes(posture.twist)
        _bound(rows, 1.2 * ALLOWANCE + _MARGIN * min((linear + LEVER * angular) / _BRISK, 1.0))
        if self._has_overlaps:  # a hull's hollow may hide the real surface, so these must part
            floors = self._memory[self._owners[: len(rows)], FLOOR]
            rows[:, CLOSING] += _APPROACH * np.minimum(floors, 0.0)
        return rows

    def active_limit(self, row: int) -> tuple[ActiveLimit, str]:
        return ActiveLimit.COLLISION, self._scene.names(self._owners[row])

    def admits(self, stop: Stop) -> bool:
        return bool(is_clear(*self._arrays, self._memory, *stop))

    def allow(self, q: Array) -> None:
        before = self._memory[:, FLOOR].copy()
        self._find(q)
        np.minimum(self._memory[:, FLOOR], before, out=self._memory[:, FLOOR])

    def _adopt(self, q: Array) -> None:
        """Take the present scene, and note which pairs are too close at `q`."""
        self._scene = scene = self._setting.surroundings.scene
        self._arrays, self._memory = scene.arrays, fresh_memory(scene.clearances)
        self._find(q)
        self._has_overlaps = bool((self._memory[:, FLOOR] < 0).any())

    def _find(self, q: Array) -> Array:
        count = find_contacts(*self._arrays, self._memory, q, self._reach, self._rows, self._owners)
        return self._rows[:count]


@kernel
def _bound(rows: Array, margin: float) -> None:
    total = 0.0
    for row in range(len(rows)):
        square = 0.0
        for j in range(rows.shape[1] + CLOSING):
            square += rows[row, j] * rows[row, j]
        slope, nearness = math.sqrt(square), max(1 - rows[row, ROOM] / _WARY, 0.0)
        rows[row, CLOSING] = _APPROACH * (rows[row, ROOM] - margin) if slope > _STILL else math.inf
        rows[row, URGE] = nearness * nearness * min(slope / LEVER, 1.0)
        total += rows[row, URGE]
    for row in range(len(rows)):
        rows[row, URGE] /= max(total / _MOST_URGE, 1.0)
