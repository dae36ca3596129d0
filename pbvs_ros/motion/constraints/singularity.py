"""The singular values of the tip's Jacobian."""

import math

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.constraints.interface import LOOK, Constraint, Posture, Setting
from pbvs_ros.motion.constraints.rows import CLOSING, LEVER, ROOM, URGE, empty_rows
from pbvs_ros.motion.feedback import ActiveLimit

_APPROACH = 3.0  # 1/s; rate at which a singular value closes on its margin
_NEAR = 0.08  # m/rad, below which spare freedom is used to raise it
_FOLD = 0.3  # cosine, between its gradient and its joint motion, from which it is an edge
_ALONE = 0.02  # m/rad that the next singular value must have, for the two to be told apart
_FAR = 0.03  # m/rad of the least singular value for each further `LOOK` between looks
_WEIGHTS = np.repeat([[1.0], [LEVER]], 3, axis=0)


class Singularity(Constraint):
    """One row, which keeps the least singular value above `guard.singularity`.

    That is so at an edge of the arm's reach, such as a straight elbow: there the joint motion that
    hardly moves the tip is the one that leads in. A straight wrist is no edge, and going round it
    would flip the wrist. So the arm passes through, unless the receiver would have to.

    The least of two close values has a kink, on which the arm would chatter. So the row is for
    `s = (Σ σ⁻²)^(−1/2)`, which is smooth, and a little less.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._rows = empty_rows(1, len(setting.start))
        self._wait = 0.0  # seconds until the next look
        self._clearest = 0.0  # the greatest least singular value so far

    def rows(self, posture: Posture) -> Array:
        self._wait -= self._setting.dt
        if self._wait < self._setting.dt / 2:
            self._look(posture)
        return self._rows

    def active_limit(self, row: int) -> tuple[ActiveLimit, str]:
        return ActiveLimit.SINGULARITY, ""

    def _look(self, posture: Posture) -> None:
        setting, chain = self._setting, self._setting.chain
        twists, values, motions = np.linalg.svd(_WEIGHTS * posture.jacobian, full_matrices=False)
        self._clearest = max(self._clearest, values[-1])
        self._wait = LOOK * min(1 + values[-1] / _FAR, 4.0)
        margin = min(setting.cell.guard.singularity, self._clearest / 2)  # it may start inside
        slopes = _differentiate(chain.screws(posture.q), chain.coupling, twists, motions)
        _fill(self._rows[0], values, slopes, motions[-1], margin, setting.picks_joints)


@kernel
def _differentiate(screws: Array, coupling: Array, twists: Array, motions: Array) -> Array:
    """`∂σ = uᵀ ∂J v` of each value. Joint j changes each screw before it by their Lie bracket."""
    slopes = np.zeros(motions.shape)
    for index in range(len(motions)):
        before = np.zeros(6)
        for j in range(len(coupling)):
            slope = share = 0.0
            for a in range(3):
                b, c = (a + 1) % 3, (a + 2) % 3
                linear = before[3 + b] * screws[c, j] - before[3 + c] * screws[b, j]
                linear += before[b] * screws[3 + c, j] - before[c] * screws[3 + b, j]
                angular = before[3 + b] * screws[3 + c, j] - before[3 + c] * screws[3 + b, j]
                slope += twists[a, index] * linear + LEVER * twists[3 + a, index] * angular
            for k in range(coupling.shape[1]):
                slopes[index, k] += slope * coupling[j, k]
                share += coupling[j, k] * motions[index, k]
            for a in range(6):
                before[a] += share * screws[a, j]
    return slopes


@kernel
def _fill(
    row: Array,
    values: Array,
    slopes: Array,
    weakest: Array,
    margin: float,
    may_cross: bool,
) -> None:
    total = square = along = 0.0
    for value in values:
        total += 1 / (value * value + 1e-24)
    least = 1 / math.sqrt(total)
    for k in range(len(weakest)):
        row[k] = 0.0
        for index in range(len(values)):
            share = least / (values[index] + 1e-12)
            row[k] += share * share * share * slopes[index, k]
        square += row[k] * row[k]
        along += row[k] * weakest[k]
    row[CLOSING], row[ROOM], row[URGE] = math.inf, math.inf, 0.0
    if margin >= 1e-3 and square > 1e-8:
        room = least - margin
        if may_cross and len(values) > 1:
            alone = min(max(values[-2] / _ALONE - 1, 0.0), 1.0)
            crossing = max(1 - abs(along) / math.sqrt(square) / _FOLD, 0.0)
            room += LEVER * alone * crossing * crossing
        row[CLOSING], row[ROOM] = _APPROACH * room, max(room, 0.0) / 2 + margin / 8
        nearness = max(1 - least / _NEAR, 0.0)
        row[URGE] = nearness * nearness * min(math.sqrt(square) / LEVER, 1.0)
