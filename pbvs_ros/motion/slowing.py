"""The share of the wanted joint velocities that keeps the speed limits, and leaves room to stop."""

import math

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.constraints.rows import ROOM

_USED = 0.6  # share of a row's room that a stop is planned to take
_LEAST = 0.02  # share that is always left; the limiter still checks each step


@kernel
def share_within_speeds(
    wanted: Array, present: Array, jacobian: Array, limits: Array, linear: float, angular: float
) -> tuple[float, float]:
    """Within the joints' `limits` and the tip's two; and how much of the tip's is now in use."""
    excess = max(_usage(jacobian, wanted, linear, angular), 1.0)
    for j in range(len(wanted)):
        excess = max(excess, abs(wanted[j]) / limits[j])
    # Joints that trail their wanted velocities can carry the tip too fast.
    usage = _usage(jacobian, present, linear, angular)
    return min(max(1 - 20 * (usage - 1.01), 0.0), 1.0) / excess, usage


@kernel
def share_that_stops(velocities: Array, most: float, rows: Array, brakes: Array) -> float:
    """Up to `most`, at which a stop fits each row's room. `brakes` are accelerations and jerks.

    Each joint brakes by itself, so a stop leaves the line of the motion, and may curve into a wall
    that the arm slides along. The limiter would refuse such steps, and the arm would stutter.
    """
    low, high, share = _LEAST * most, most, most
    for _ in range(12):
        if not _fits(velocities, share, rows, brakes):
            high = share
        elif share == high:
            return share
        else:
            low = share
        share = (low + high) / 2
    return low


@helper
def _fits(velocities: Array, share: float, rows: Array, brakes: Array) -> bool:
    """At three moments of the stop, taken as an even deceleration of each joint."""
    n, longest = len(velocities), 0.0
    durations, travel = np.zeros(n), np.zeros(n)
    for j in range(n):
        speed, acceleration, jerk = share * abs(velocities[j]), brakes[0, j], brakes[1, j]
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
def _usage(jacobian: Array, velocities: Array, linear: float, angular: float) -> float:
    most = 0.0
    for first, limit in ((0, linear), (3, angular)):
        square = 0.0
        for i in range(first, first + 3):
            part = 0.0
            for j in range(len(velocities)):
                part += jacobian[i, j] * velocities[j]
            square += part**2
        most = max(most, math.sqrt(square) / limit)
    return most
