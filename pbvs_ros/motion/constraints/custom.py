"""A plugin's distances as rows of the quadratic program."""

import numpy as np

from pbvs_ros.config.plugins import PluginError, call_plugin, finite_numbers
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.constraints.interface import LOOK, Constraint, Posture, Setting, Stop
from pbvs_ros.motion.constraints.rows import CLOSING, ROOM, empty_rows
from pbvs_ros.motion.custom_constraint import ArmState, CustomConstraint
from pbvs_ros.motion.feedback import ActiveLimit

_APPROACH = 3.0  # 1/s; rate at which a distance closes on its margin
_MARGIN = 0.002  # metres that are kept, to slide in
_ALLOWANCE = 0.001  # metres by which a distance that is found below zero may fall further
_STEP = 1e-6  # of a joint, for the finite differences
_STEEPEST = 100.0  # m/rad; a distance that changes faster jumps, or is not in metres
_MOST, _FARTHEST = 50, 1e6  # distances, and metres


class Custom(Constraint):
    """A row for each distance. One that is below zero at the start may fall no further.

    No row asks for more distance than the arm has had before, so none can drive the arm.

    The plugin is not trusted. Once it has failed it is asked no more, and `failure` says why.
    """

    guards_stops = True

    def __init__(self, setting: Setting, kind: str, plugin: CustomConstraint) -> None:
        super().__init__(setting)
        self._kind, self._plugin, self._what = kind, plugin, f'the constraint "{kind}"'
        self._period, self._steps = max(1, round(LOOK / setting.dt)), 0
        self._kept = np.zeros(
            0
        )  # what the rows keep of each distance: the margin, once it has had that
        if (distances := self._distances(setting.start)) is not None:
            self._keep(distances)
        self._rows = empty_rows(len(self._kept), len(setting.start))

    def rows(self, posture: Posture) -> Array:
        distances, rows = self._distances(posture.q), self._rows
        if distances is not None and self._steps % self._period == 0:
            self._differentiate(posture.q, distances)
        self._steps += 1
        if distances is None or self.failure:
            return rows[:0]
        # A floor is passed only by a correction of the commanded joints, which none can refuse.
        is_new = (distances >= _MARGIN) | (distances < self._floors)
        self._keep(np.where(is_new, distances, self._kept))
        rows[:, ROOM] = distances - self._floors
        rows[:, CLOSING] = _APPROACH * (distances - self._kept)
        return rows

    def active_limit(self, row: int) -> tuple[ActiveLimit, str]:
        return ActiveLimit.CUSTOM, self._kind

    def admits(self, stop: Stop) -> bool:
        """After a failure, all that is left is to take the command back to an arm that is held."""
        if self.failure:
            return True
        last = len(stop.positions) - 1
        for moment in (last // 4, last // 2, last):  # most of a stop's way is made early
            distances = self._distances(stop.positions[moment])
            if distances is None or np.count_nonzero(distances < self._floors):
                return False
        return True

    def allow(self, q: Array) -> None:
        if (distances := self._distances(q)) is not None:
            self._keep(np.minimum(self._kept, distances))

    def _keep(self, distances: Array) -> None:
        self._kept = np.minimum(distances, _MARGIN)
        self._floors = np.minimum(self._kept - _ALLOWANCE, 0.0)  # which no stop may pass

    def _differentiate(self, q: Array, distances: Array) -> None:
        for joint, nudged in enumerate(q + _STEP * np.eye(len(q))):
            if (after := self._distances(nudged)) is None:
                return
            self._rows[:, joint] = (after - distances) / _STEP
        if np.abs(self._rows[:, :CLOSING]).max() > _STEEPEST:
            self.failure = f"{self._what} gave a distance that jumps, or is not in metres"

    def _distances(self, q: Array) -> Array | None:
        if self.failure:
            return None
        try:
            result = call_plugin(
                self._what, self._plugin.distances, ArmState(self._setting.chain, q)
            )
            distances = finite_numbers(self._what, result).ravel()
        except PluginError as error:
            self.failure = str(error)
            return None
        count, before = len(distances), len(self._kept)
        if not 0 < count <= _MOST or before not in (0, count):
            self.failure = f"{self._what} gave {count} distances, not {before or f'1 to {_MOST}'}"
        elif max(map(abs, distances.tolist())) > _FARTHEST:
            self.failure = f"{self._what} gave a distance that is absurdly large"
        return None if self.failure else distances
