"""Scaling joint velocities down, to keep the speed limits and to leave room to stop."""

import math

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.constraints.rows import ROOM

_USED = 0.6  # share of a row's room that a stop is planned to take
_LEAST = 0.02  # share that is always left; the limiter still checks each step


@kernel
def slow_down(
    velocities: Array,
    present: Array,
    jacobian: Array,
    rows: Array,
    limits: Array,
    max_speeds: tuple[float, float],
) -> float:
    """Scale all `velocities` alike, in place, which keeps the tip's direction.

    `limits` holds each joint's velocity, acceleration and jerk limit, and `max_speeds` are the
    tip's. Returns the share of those that the `present` velocities use.
    """
    excess = max(_usage(jacobian, velocities, max_speeds), 1.0)
    for j in range(len(velocities)):
        excess = max(excess, abs(velocities[j]) / limits[0, j])
    # Joints that trail their wanted velocities can carry the tip too fast.
    usage = _usage(jacobian, present, max_speeds)
    share = min(max(1 - 20 * (usage - 1.01), 0.0), 1.0) / excess
    share = _share_that_stops(velocities, share, rows, limits)
    for j in range(len(velocities)):
        velocities[j] *= share
    return usage


@kernel
def cap_joint_speeds(velocities: Array, speeds: Array) -> int:
    """Scale all `velocities` alike to within `speeds`. Returns the joint that binds, or -1."""
    joint, excess = -1, 1.0
    for j in range(len(velocities)):
        if abs(velocities[j]) / (speeds[j] + 1e-9) > excess:
            joint, excess = j, abs(velocities[j]) / (speeds[j] + 1e-9)
    for j in range(len(velocities)):
        velocities[j] /= excess
    return joint


@helper
def _share_that_stops(velocities: Array, most: float, rows: Array, limits: Array) -> float:
    """The share of the velocities, up to `most`, at which a stop fits each row's room.

    Each joint brakes by itself, so a stop leaves the line of the motion, and may curve into a wall
    that the arm slides along. The limiter would refuse such steps, and the arm would stutter.
    """
    low, high, share = _LEAST * most, most, most
    for _ in range(12):
        if not _fits(velocities, share, rows, limits):
            high = share
        elif share == high:
            return share
        else:
            low = share
        share = (low + high) / 2
    return low


@helper
def _fits(velocities: Array, share: float, rows: Array, limits: Array) -> bool:
    """At three moments of the stop, taken as an even deceleration of each joint."""
    n, longest = len(velocities), 0.0
    durations, travel = np.zeros(n), np.zeros(n)
    for j in range(n):
        speed, acceleration, jerk = share * abs(velocities[j]), limits[1, j], limits[2, j]
        peak = max(min(math.sqrt(speed * jerk), acceleration), 1e-12)
        durations[j] = speed / peak + peak / jerk
        longest = max(longest, durations[j])
    for third in range(1, 4):
        for j in range(n):
            time = min(longest * third / 3, durations[j])
            travel[j] = share * velocities[j] * time * (1 - time / (2 * durations[j]))
        for i in range(len(rows)):
            fall = 0.0
            for j in range(n):
                fall -= rows[i, j] * travel[j]
            if fall > _USED * rows[i, ROOM]:
                return False
    return True


@helper
def _usage(jacobian: Array, velocities: Array, max_speeds: tuple[float, float]) -> float:
    most = 0.0
    for first, limit in ((0, max_speeds[0]), (3, max_speeds[1])):
        square = 0.0
        for i in range(first, first + 3):
            part = 0.0
            for j in range(len(velocities)):
                part += jacobian[i, j] * velocities[j]
            square += part**2
        most = max(most, math.sqrt(square) / limit)
    return most
