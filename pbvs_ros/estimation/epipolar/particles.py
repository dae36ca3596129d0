"""The particles, and one cycle of sampling, weighting and resampling.

A particle is a column of twelve numbers. The first six are its pose's offset from the cloud's
centre, as `algebra` defines it. The others are its slip: the camera's twist less the commanded one.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from pbvs_ros.geometry.se3 import Array

SLIP_GAIN = 0.3  # share of a particle's random step that stays in its slip
_STRETCHES = 1 << 16

Vector = tuple[float, float, float]


class Cycle(NamedTuple):
    """What moves and weighs the particles, in the frame of the new centre.

    A particle whose motion takes it to `d` is drawn at `gain d + bias + root n`, n being white
    noise. `precision` is that of the motion's noise. Each row of `points` holds a point's
    homogeneous coordinates (4), the ray on which it is seen (2), and the share of an error along
    its epipolar line that does not count, because its depth is uncertain.
    """

    bridge: Array  # offset of the old centre
    step: Array  # the commanded motion
    interval: float
    gain: Array
    bias: Array
    root: Array
    precision: Array
    points: Array
    epipole: Array  # where the reference view was taken
    sharpness: float  # 1/σ² of a ray


class WhiteNoise:
    """The random numbers of a cycle: a stretch, chosen at random, of normal draws made once.

    Fresh draws would take as long as the cycle. Those of one cycle are still independent.
    """

    def __init__(self, particles: int) -> None:
        self._random = np.random.default_rng(0)
        self._size = 6 * particles
        self._pool = self._random.standard_normal(self._size + _STRETCHES)

    def draw(self) -> tuple[Array, float]:
        """The `noise` and the `start` of `advance`."""
        first, start = divmod(self._random.random() * _STRETCHES, 1.0)
        return self._pool[int(first) : int(first) + self._size].reshape(6, -1), start


def advance(particles: Array, cycle: Cycle, noise: Array, start: float) -> tuple[Array, Array]:
    """Run one cycle in place. Returns the weighted mean (12) and the poses' covariance (6×6).

    `noise` is 6×n, and `start`, from 0 to 1, places the comb of the systematic resampling.
    """
    moved = _move(particles, cycle.bridge, cycle.step, cycle.interval)
    drawn = _draw(moved, noise, cycle.gain, cycle.bias, cycle.root)
    costs = _proposal_costs(drawn, moved, noise, cycle.precision)
    _add_epipolar_costs(costs, drawn, cycle.points, cycle.epipole, cycle.sharpness)
    _slip(drawn, moved, particles, SLIP_GAIN / max(cycle.interval, 0.02))
    weights = np.exp(0.5 * (costs.min() - costs))
    weights /= weights.sum()
    _resample(particles, drawn, weights, start)
    return _moments(drawn, weights)


_kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@_kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@_kernel
def _add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@_kernel
def _rotate(turn: Vector, v: Vector) -> Vector:
    k = 1 / (1 + 0.25 * (turn[0] * turn[0] + turn[1] * turn[1] + turn[2] * turn[2]))
    a = _cross(turn, v)
    b = _cross(turn, a)
    return _add(v, (k * (a[0] + b[0] / 2), k * (a[1] + b[1] / 2), k * (a[2] + b[2] / 2)))


@_kernel
def _chain(a: Vector, b: Vector) -> Vector:
    k = 1 / (1 - 0.25 * (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]))
    c, s = _cross(a, b), _add(a, b)
    return k * (s[0] + c[0] / 2), k * (s[1] + c[1] / 2), k * (s[2] + c[2] / 2)


@_kernel
def _move(p: Array, bridge: Array, step: Array, dt: float) -> Array:
    """Each pose, seen from the new centre, after the commanded step and its own slip."""
    moved = np.empty((6, p.shape[1]))
    origin, axes = (bridge[0], bridge[1], bridge[2]), (bridge[3], bridge[4], bridge[5])
    linear, angular = (step[0], step[1], step[2]), (step[3], step[4], step[5])
    for i in range(p.shape[1]):
        turn = (p[3, i], p[4, i], p[5, i])
        shift = _rotate(turn, _add(linear, (dt * p[6, i], dt * p[7, i], dt * p[8, i])))
        place = _add(origin, _rotate(axes, _add((p[0, i], p[1, i], p[2, i]), shift)))
        turn = _chain(turn, _add(angular, (dt * p[9, i], dt * p[10, i], dt * p[11, i])))
        moved[0, i], moved[1, i], moved[2, i] = place
        moved[3, i], moved[4, i], moved[5, i] = _chain(axes, turn)
    return moved


@_kernel
def _draw(moved: Array, noise: Array, gain: Array, bias: Array, root: Array) -> Array:
    drawn = np.empty((12, moved.shape[1]))
    for row in range(6):
        for i in range(moved.shape[1]):
            total = bias[row]
            for k in range(6):
                total += gain[row, k] * moved[k, i] + root[row, k] * noise[k, i]
            drawn[row, i] = total
    return drawn


@_kernel
def _proposal_costs(drawn: Array, moved: Array, noise: Array, precision: Array) -> Array:
    """−2 log of the motion model's density over the proposal's."""
    costs = np.zeros(moved.shape[1])
    for row in range(6):
        for i in range(len(costs)):
            pull = 0.0
            for k in range(6):
                pull += precision[row, k] * (drawn[k, i] - moved[k, i])
            costs[i] += pull * (drawn[row, i] - moved[row, i]) - noise[row, i] * noise[row, i]
    return costs


@_kernel
def _add_epipolar_costs(
    costs: Array, p: Array, points: Array, epipole: Array, sharpness: float
) -> None:
    """Σd²/σ², d being across each particle's own epipolar line, and in part along it."""
    frame = np.empty((12, len(costs)))  # the new centre's axes, and the epipole, in each particle
    for i in range(len(costs)):
        back = (-p[3, i], -p[4, i], -p[5, i])
        frame[0, i], frame[1, i], frame[2, i] = _rotate(back, (1.0, 0.0, 0.0))
        frame[3, i], frame[4, i], frame[5, i] = _rotate(back, (0.0, 1.0, 0.0))
        frame[6, i], frame[7, i], frame[8, i] = _rotate(back, (0.0, 0.0, 1.0))
        baseline = (epipole[0] - p[0, i], epipole[1] - p[1, i], epipole[2] - p[2, i])
        frame[9, i], frame[10, i], frame[11, i] = _rotate(back, baseline)
    for j in range(len(points)):
        x, y, z, rho = points[j, 0], points[j, 1], points[j, 2], points[j, 3]
        seen_u, seen_v, discount = points[j, 4], points[j, 5], points[j, 6]
        for i in range(len(costs)):
            a, b, c = x - rho * p[0, i], y - rho * p[1, i], z - rho * p[2, i]
            near = 1 / (frame[2, i] * a + frame[5, i] * b + frame[8, i] * c)
            u = near * (frame[0, i] * a + frame[3, i] * b + frame[6, i] * c)
            v = near * (frame[1, i] * a + frame[4, i] * b + frame[7, i] * c)
            line_u, line_v = frame[9, i] - u * frame[11, i], frame[10, i] - v * frame[11, i]
            du, dv = seen_u - u, seen_v - v
            dot = du * line_u + dv * line_v
            along = dot * dot / (line_u * line_u + line_v * line_v + 1e-30)
            costs[i] += sharpness * (du * du + dv * dv - discount * along)


@_kernel
def _slip(drawn: Array, moved: Array, particles: Array, rate: float) -> None:
    for row in range(6):
        for i in range(moved.shape[1]):
            drawn[6 + row, i] = particles[6 + row, i] + rate * (drawn[row, i] - moved[row, i])


@_kernel
def _resample(particles: Array, drawn: Array, weights: Array, start: float) -> None:
    count = len(weights)
    total = 0.0
    ends = np.zeros(count + 1, np.uint32)  # how many particles end before each tooth of the comb
    for i in range(count - 1):
        total += weights[i]
        ends[min(math.ceil(total * count - start), count)] += 1
    for i in range(1, count):
        ends[i] += ends[i - 1]
    for row in range(12):
        for i in range(count):
            particles[row, i] = drawn[row, ends[i]]


@_kernel
def _moments(drawn: Array, weights: Array) -> tuple[Array, Array]:
    mean, covariance = np.empty(12), np.empty((6, 6))
    for row in range(12):
        total = 0.0
        for i in range(len(weights)):
            total += weights[i] * drawn[row, i]
        mean[row] = total
    for row in range(6):
        for k in range(row + 1):
            total = 0.0
            for i in range(len(weights)):
                total += weights[i] * (drawn[row, i] - mean[row]) * (drawn[k, i] - mean[k])
            covariance[row, k] = covariance[k, row] = total
    return mean, covariance
