"""An estimate's covariance by direction, and the directions that are too vague to act on.

Steps here are 2×3: the shift of the target's centre and the turn about it, in the base's axes.
"""

import math

import numpy as np

from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array

SURE = 2.5  # standard deviations from which an error is real
_SMOOTHING, _TAKING = 0.35, 3.0  # seconds; and the rate at which a half-seen error is taken up
_WIDEST = np.array([[0.008], [0.12]])
_BLIND = np.array([[0.006], [0.035]])  # standard deviations from which a direction gets no weight


class Uncertainty:
    """The principal `axes` of each half, as columns, and their standard `deviations`.

    `levers` are the metres by which the camera moves for a metre, and for a radian. `deviations`
    are those `claimed`, up to a limit: no doubt may excuse an error of any size. Of an
    averaged estimate, which has no blind direction, only a `share` of them counts.
    """

    def __init__(self, axes: Array, claimed: Array, distance: float, share: float) -> None:
        self.axes, self.claimed, self.share = np.ascontiguousarray(axes), claimed, share
        self.deviations = share * np.minimum(claimed, _WIDEST if share == 1 else _BLIND)
        self.lever = min(max(distance, 0.1), 2.0)
        self.levers = np.array([[1.0], [self.lever]])
        # The same deviations, as metres of the camera's place.
        self.camera_deviations = self.deviations * self.levers
        self.position_variance = math.hypot(*claimed[0].tolist()) ** 2 * share**2
        # For each direction, from 1 where it is seen well to 0 where it is not.
        self.visibility = np.minimum(np.maximum(2 - 2 * self.deviations / _BLIND, 0.0), 1.0)
        least = [min(half) for half in self.visibility.tolist()]
        self.is_all_visible, self.is_turn_visible = min(least) == 1, least[1] == 1

    def along(self, step: Array) -> Array:
        """A step's parts along the axes. Several steps may be stacked."""
        return np.asarray((step[..., None, :] @ self.axes)[..., 0, :])

    def scaled(self, step: Array, factors: Array) -> Array:
        """A step with each of those parts multiplied by one of the 2×3 `factors`."""
        result = np.zeros((2, 3))
        _add_scaled(result, self.axes, step, factors)
        return result


@helper
def part_along(step: Array, axes: Array, half: int, axis: int) -> float:
    """The part of a 2×3 step along one principal axis."""
    part = 0.0
    for i in range(3):
        part += axes[half, i, axis] * step[half, i]
    return part


@helper
def add_along(step: Array, axes: Array, half: int, axis: int, amount: float) -> None:
    for i in range(3):
        step[half, i] += amount * axes[half, i, axis]


@kernel
def _add_scaled(result: Array, axes: Array, step: Array, factors: Array) -> None:
    for half in range(2):
        for axis in range(3):
            part = part_along(step, axes, half, axis)
            add_along(result, axes, half, axis, factors[half, axis] * part)


class UncertaintyMeter:
    """The estimates' covariance and the scatter of their turns, smoothed so as not to flicker.

    A rolling shutter on a shaking camera skews a small target, which passes for a tilt. It fits so
    well that no estimator doubts it, but it changes wildly from frame to frame.
    """

    def __init__(self, centre: Array, share: float = 1.0) -> None:
        self._share, self._centre, self._covariances = share, centre, np.zeros((2, 3, 3))
        self._to_centre = np.eye(6)  # from a step of the origin
        self._last: Estimate | None = None
        self._turning: Array | None = None

    def update(self, estimate: Estimate, base_M_camera: Array) -> Uncertainty:
        pose, to_centre = estimate.base_M_target, self._to_centre
        arm = pose[:3, :3] @ self._centre
        to_centre[:3, 3:] = se3.skew(-arm)
        covariance = to_centre @ estimate.covariance[:6, :6] @ to_centre.T
        halves = np.minimum(np.maximum([covariance[:3, :3], covariance[3:, 3:]], -1e3), 1e3)
        last, before, self._last, self._turning = self._last, self._turning, estimate, None
        if last and 0 < (interval := estimate.stamp - last.stamp) < _SMOOTHING:
            turn = se3.minus(pose, last.base_M_target)[3:]
            self._turning = turn / max(interval, 0.01)
            if before is not None:
                surprise = turn - interval * before
                halves[1] += surprise[:, None] * surprise / 6
            halves += math.exp(-interval / _SMOOTHING) * (self._covariances - halves)
        self._covariances = halves
        variances, axes = np.linalg.eigh(halves)
        distance = math.hypot(*(pose[:3, 3] + arm - base_M_camera[:3, 3]).tolist())
        return Uncertainty(axes, np.sqrt(np.maximum(variances, 1e-14)), distance, self._share)


class Weighting:
    """The law's aim follows the target as quickly as each direction is seen.

    In a vague one it stays where the move began, until the error there is surely real. The move
    then takes it up to the end, or it would stop at the edge of the doubt.
    """

    def __init__(self) -> None:
        self._aim: Array | None = None
        self.begin_move()

    def begin_move(self) -> None:
        self._is_real = np.zeros((2, 1), bool)

    def aim(
        self, target: Array, wanted: Array, uncertainty: Uncertainty, interval: float
    ) -> tuple[Array, Array]:
        """Where to take the target to be, and each direction's weight.

        `wanted` is where it would be if the camera were at its goal.
        """
        visibility = uncertainty.visibility
        if uncertainty.is_all_visible:
            self._aim = target
            return target, visibility
        aim = wanted if self._aim is None else self._aim
        left = se3.minus(target, aim).reshape(2, 3)
        unseen = np.abs(uncertainty.along(left)) * (visibility < 1) / uncertainty.deviations
        self._is_real |= unseen.max(axis=1, keepdims=True) > SURE
        weights = np.maximum(visibility, self._is_real)
        shares = np.minimum(_TAKING * interval * weights / (1 - weights + 1e-9), 1.0)
        self._aim = se3.plus(aim, uncertainty.scaled(left, shares).ravel())
        return self._aim, weights
