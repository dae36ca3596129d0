"""A detector's noise, measured from how far each pose is from the curve through its neighbours."""

from collections import deque

import numpy as np

from pbvs_ros.estimation.detected.models import Half
from pbvs_ros.geometry.se3 import Array

_FIRST, _LEAST = 0.005, 2e-5  # standard deviations in metres: before any is known, and the least
_LONG, _SHORT = 150, 24  # residuals that give the noise, and that show it to have grown
_CLIP = 7.0  # mean squares beyond which a residual is an outlier's
_QUARTILE, _GROWN = 1.21, 4.0  # the lower one of χ² for three axes; and a growth that is real
_FEW = 8  # residuals; one outlier spoils four
_SHARED = 8  # residuals' worth by which the axes vouch for each other
_GAP = 2.0  # seconds
_MODEST = 2.0  # times that the measured variance may be the detector's own, which is then believed


class Scatter:
    """Of one half of the poses, along each axis of the detector's frame.

    The third divided difference of four poses is zero for any steady acceleration, so what is left
    is noise, whatever a filter believes of the motion.
    """

    def __init__(self, half: Half) -> None:
        self._half = half
        self._poses: deque[tuple[float, Array]] = deque(maxlen=4)
        self._squares: deque[Array] = deque(maxlen=_LONG)
        self._claims: deque[float] = deque(maxlen=_LONG)
        self.variances = np.full(3, _FIRST**2)

    def forget_poses(self) -> None:
        self._poses.clear()

    def add(self, stamp: float, base_M_target: Array, base_R_frame: Array) -> None:
        if self._poses and not 0 < stamp - self._poses[-1][0] < _GAP:
            self._poses.clear()
        self._poses.append((stamp, base_M_target))
        if len(self._poses) < 4:
            return
        times = np.array([time - stamp for time, _ in self._poses])
        factors = 1 / (times[:, None] - times + np.eye(4)).prod(axis=1)
        steps = np.array([self._half.minus(pose, base_M_target) for _, pose in self._poses])
        self._squares.append((factors @ steps @ base_R_frame) ** 2 / (factors @ factors))
        squares = np.array(self._squares)
        self.variances = np.maximum(_variances(squares), _LEAST**2)
        if len(squares) > _SHORT:
            recent = np.sort((squares[-_SHORT:] / self.variances).sum(axis=1))
            if (growth := recent[_SHORT // 4] / _QUARTILE) > _GROWN:
                self.variances = self.variances * growth

    def covariance(self, claimed: Array | None) -> Array:
        """What the detector has `claimed`, unless its poses scatter far more; else the measured."""
        if claimed is None:
            return np.diag(self.variances)
        self._claims.append(float(claimed.trace()))
        excess = (
            self.variances.sum() / np.median(self._claims) if len(self._squares) >= _SHORT else 0
        )
        return claimed * (excess if excess > _MODEST else 1.0) + _LEAST**2 * np.eye(3)


def _variances(squares: Array) -> Array:
    """Robust means, which few residuals draw towards the other axes' and make cautious."""
    count = len(squares)
    if count < _FEW:
        return np.full(3, max(min(squares.mean(axis=1)), _FIRST**2))
    sums = squares.sum(axis=1)
    level = 3 * np.sort(sums)[count // 4] / _QUARTILE  # over half of them may be spoiled
    for _ in range(3):
        own = squares[sums <= _CLIP * level].mean(axis=0)
        level = own.sum()
    return (count * own + _SHARED * own.mean()) / (count + _SHARED) * (1 + _SHARED / count)
