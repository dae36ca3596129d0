"""Reconciling further cameras with the first, when their mounts disagree."""

from collections import defaultdict

import numpy as np

from pbvs_ros.estimation.kalman.innovation import Innovation
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_PLAUSIBLE = (0.03, 0.09)  # metres and radians of disagreement that a calibration may explain
_SMOOTHING = 0.05
_SIGNIFICANT = 45.0  # χ²


def is_plausible(offset: Array) -> bool:
    """Whether a calibration could be wrong by this step."""
    return bool(np.less(se3.magnitudes(offset), _PLAUSIBLE).all())


def _is_significant(offset: Array, covariance: Array) -> bool:
    return bool(offset @ np.linalg.solve(covariance, offset) > _SIGNIFICANT)


class Alignment:
    """Corrections, on the left of `base_M_camera`, to where each camera places the target.

    Real mounts are wrong by far more than a feature's noise. Left alone, such cameras would pull
    the estimate to and fro, and away from the first camera's goal. A correction stays zero until
    the camera's mean innovation differs from the first's: a filter's lag shows in both alike.
    """

    def __init__(self) -> None:
        self.corrections: dict[int, Array] = defaultdict(lambda: np.eye(4))
        self._means: dict[int, Array] = defaultdict(lambda: np.zeros(6))
        self._spreads: dict[int, Array] = defaultdict(lambda: np.zeros((6, 6)))

    def forget_innovations(self) -> None:
        """Those of the first camera that led to a restart say nothing of the mounts."""
        self._means[0].fill(0.0)

    def observe(self, camera: int, surprise: Innovation, expected: Array) -> bool:
        """Note a camera's innovation from the prior pose. True if its correction changed."""
        innovation, spread, is_new = surprise.step, surprise.covariance, camera not in self._means
        self._means[camera] += _SMOOTHING * (innovation - self._means[camera])
        self._spreads[camera] *= (1 - _SMOOTHING) ** 2
        self._spreads[camera] += _SMOOTHING**2 * spread
        if camera == 0:
            return False
        offset = self._means[camera] - self._means[0]
        if is_new and _is_significant(innovation, spread):
            offset = innovation
        elif _is_significant(offset, self._spreads[camera] + self._spreads[0]):
            offset /= 2  # a filter that follows each camera in turn shows it twice over
        else:
            return False
        self._means[camera] = self._means[0].copy()
        correction = expected @ se3.inverse(se3.plus(expected, offset)) @ self.corrections[camera]
        if not is_plausible(se3.minus(correction @ expected, expected)):
            return False
        self.corrections[camera] = correction
        return True
