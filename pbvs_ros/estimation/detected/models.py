"""Kalman filters for several kinds of motion at once: the interacting multiple model filter.

After Blom and Bar-Shalom (1988). A detector may give only two poses a second, which is too few to
measure the target's manoeuvres from. So one filter takes the target to be still, and averages all
its poses; the others take its velocity to be constant, each with more white acceleration than the
last. How well each has predicted the poses decides how far it is believed.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

# Random change of the velocity in one second: a belt, a drift, a hand, and a jerk of the hand.
ADAPTIVE = np.array([0.0, 0.002, 0.015, 0.1, 0.5])
_SETTING_OFF, _CHANGING = 0.01, 0.1  # 1/s; rates of a change to each other kind of motion
_CREEP = 2e-5  # random change of a still target's place in one second
_START_SPEED = 0.2
_RECENT, _SHIFTED = np.array([[6], [24]]), 20.0  # poses; the χ² of their mean miss in a small shift
_MOVES, _RESTS = 0.02, 0.6  # probability of being still under which it moves, and over which not


@dataclass(frozen=True, eq=False)
class Half:
    """The position or the orientation. Lengths here are metres, and `unit` is a metre's worth."""

    rows: slice
    unit: float

    def minus(self, pose: Array, anchor: Array) -> Array:
        return se3.minus(pose, anchor)[self.rows] / self.unit

    def plus(self, anchor: Array, step: Array) -> Array:
        whole = np.zeros(6)
        whole[self.rows] = step * self.unit
        return se3.plus(anchor, whole)


POSITION, ORIENTATION = Half(slice(0, 3), 1.0), Half(slice(3, 6), 5.0)


@dataclass(frozen=True, eq=False)
class Sample:
    """One half of a measured pose. A still target may seem to `wander` by that much a second."""

    stamp: float
    pose: Array
    noise: Array
    wander: float = 0.0


@dataclass(frozen=True, eq=False)
class Models:
    """For each model: a step from the `anchor` with its velocity, their covariance, and its weight.

    A model whose `agility` is zero is the still one, and comes first. `drift` holds recent means of
    its misses, in standard deviations.
    """

    half: Half
    agilities: Array
    stamp: float
    anchor: Array
    states: Array
    covariances: Array
    weights: Array
    is_still: bool
    drift: Array = field(default_factory=lambda: np.zeros((2, 3)))

    @classmethod
    def start(cls, half: Half, agilities: Array, sample: Sample) -> "Models":
        count, covariance = len(agilities), np.diag(np.repeat([0.0, _START_SPEED**2], 3))
        covariance[:3, :3] = sample.noise
        states, covariances = np.zeros((count, 6)), np.tile(covariance, (count, 1, 1))
        weights = np.where(agilities == 0, count, 1.0)
        rest = states, covariances, weights / weights.sum(), bool(agilities[0] == 0)
        return cls(half, agilities, sample.stamp, sample.pose, *rest)

    def belief(self) -> tuple[Array, Array]:
        """The state and its covariance: the still model's, or else the mixture of the others."""
        if self.is_still:
            return self.states[0], self.covariances[0]
        weights = self.weights * (self.agilities > 0)
        states, covariances = self._mixed(weights[None] / weights.sum())
        return states[0], covariances[0]

    def predicted(self, sample: Sample) -> "Models":
        """Each model at the sample's time, started from the mixture that may have led to it."""
        interval, count = sample.stamp - self.stamp, len(self.weights)
        is_moving = self.agilities > 0
        rates = np.where(is_moving, _CHANGING, _SETTING_OFF)
        changes = -np.expm1(-count * rates * interval) / count
        joint = (changes + np.diag(1 - count * changes)) * self.weights  # to a row, from a column
        weights = joint.sum(axis=1)
        states, covariances = self._mixed(joint / weights[:, None])
        steps = np.tile(np.eye(6), (count, 1, 1))
        steps[:, :3, 3:] = interval * np.eye(3)
        steps[~is_moving, :, 3:] = 0
        shape = [[interval**3 / 3, interval**2 / 2], [interval**2 / 2, interval]]
        noise = self.agilities[:, None, None] ** 2 * np.kron(shape, np.eye(3))
        noise[~is_moving, :3, :3] = (_CREEP**2 + sample.wander**2) * interval * np.eye(3)
        return replace(
            self,
            stamp=sample.stamp,
            states=(steps @ states[..., None])[..., 0],
            covariances=steps @ covariances @ steps.swapaxes(1, 2) + noise,
            weights=weights,
        )

    def surprise(self, sample: Sample) -> tuple[float, float]:
        """How far a sample is from the belief: in metres, and in variances."""
        state, covariance = self.belief()
        miss = self.half.minus(sample.pose, self.anchor) - state[:3]
        return math.hypot(*miss), float(
            miss @ np.linalg.solve(covariance[:3, :3] + sample.noise, miss)
        )

    def updated(self, sample: Sample) -> tuple["Models", float]:
        """The predicted models after their sample, and the logarithm of its probability density."""
        misses = (self.half.minus(sample.pose, self.anchor) - self.states[:, :3])[..., None]
        spreads = self.covariances[:, :3, :3] + sample.noise
        inverses = np.linalg.inv(spreads)
        gains = self.covariances[:, :, :3] @ inverses
        states = self.states + (gains @ misses)[..., 0]
        covariances = self.covariances - gains @ self.covariances[:, :3]
        costs = (misses * (inverses @ misses)).sum(axis=(1, 2))
        logs = np.log(self.weights) - (costs + np.linalg.slogdet(math.tau * spreads)[1]) / 2
        total = float(np.logaddexp.reduce(logs))
        weights = np.maximum(np.exp(logs - total), 1e-12)
        shift = weights @ states[:, :3]  # keeps the turns small, so that they add like vectors
        states[:, :3] -= shift
        is_still = self.agilities[0] == 0 and weights[0] > (_MOVES if self.is_still else _RESTS)
        root, drift = np.linalg.cholesky(spreads[0]), np.zeros((2, 3))
        if is_still:
            drift = self.drift + (np.linalg.solve(root, misses[0, :, 0]) - self.drift) / _RECENT
        shifts = ((2 * _RECENT - 1) * drift**2).sum(axis=1)
        if shifts.max() > _SHIFTED:  # by a step too small for the other models to notice
            step, drift = root @ drift[shifts.argmax()], np.zeros((2, 3))
            covariances[0, :3, :3] += np.outer(step, step)
        return replace(
            self,
            drift=drift,
            anchor=self.half.plus(self.anchor, shift),
            states=states,
            covariances=(covariances + covariances.swapaxes(1, 2)) / 2,
            weights=weights,
            is_still=bool(is_still),
        ), total

    def _mixed(self, shares: Array) -> tuple[Array, Array]:
        """The mean and the covariance of the mixture in each row of `shares`."""
        means = shares @ self.states
        apart = self.states - means[:, None]
        spreads = self.covariances + apart[..., None] * apart[..., None, :]
        return means, (shares[..., None, None] * spreads).sum(axis=1)
