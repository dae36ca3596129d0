"""Watching an arm that takes velocities: whether it is held, or is moved by another."""

import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.following.lag import LONGEST_LAG
from pbvs_ros.motion.following.monitor import BLOCK, FollowingError, FollowingMonitor, Trouble
from pbvs_ros.motion.outputs import Output

_VELOCITY_LAG = 0.1  # seconds by which the planned joints may lead an arm that takes velocities


class VelocityMonitor(FollowingMonitor):
    """For an arm that is sent velocities, and may make only a share of them.

    Nothing winds up in such an arm, so the planned joints are simply kept with the measured ones.
    """

    def __init__(self, output: Output, measured: Array, now: float, is_cartesian: bool) -> None:
        super().__init__(output, measured, now)
        self._is_cartesian = is_cartesian  # if so, the receiver picks the joints
        self._block, self._stray = (now, measured), np.zeros(len(measured))

    def _compare(self, measured: Array, age: float, elapsed: float) -> FollowingError | None:
        path = self._since(self._now - age - _VELOCITY_LAG)[:, 0] + self._shifted
        self._shift(measured - np.clip(measured, path.min(axis=0), path.max(axis=0)))
        has_moved = np.abs(measured - self._anchor) > self._resolution
        self._note_motion(measured, has_moved | (self._is_cartesian and has_moved.any()))
        due = self._now - age - LONGEST_LAG
        owed = (self._since(due)[-1, 0] - self._commanded) * (self._moved < due)
        held = self._worst(Trouble.HELD, owed, 1.5 * self._slack)
        return held or (None if self._is_cartesian else self._strayed(measured, age))

    def _strayed(self, measured: Array, age: float) -> FollowingError | None:
        """Motion against a joint's commanded velocities, or far beyond them."""
        start, before = self._block
        if (span := self._now - start) < BLOCK:
            return None
        self._block = self._now, measured
        reach = 1.5 * (span + age) * self._since(start - age - LONGEST_LAG)[:, 1]
        bounds = np.minimum(reach.min(axis=0), 0.0), np.maximum(reach.max(axis=0), 0.0)
        self._stray = 0.8 * self._stray + (measured - before) - np.clip(measured - before, *bounds)
        return self._worst(Trouble.DISPLACED, self._stray, self._gap / 2)
