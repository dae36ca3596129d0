"""The quickest stop of each joint within its acceleration and jerk limits, in closed form.

A state is a 3×n array of positions, velocities and accelerations.
"""

import math

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array


@kernel
def brake(state: Array, acceleration: Array, jerk: Array, dt: float) -> None:
    """Advance `state` by `dt` along its stop."""
    for i in range(state.shape[1]):
        p, v, a = state[0, i], state[1, i], state[2, i]
        j, ramp, hold, release = _plan(v, a, acceleration[i], jerk[i])
        left = dt
        for phase_jerk, duration in ((j, ramp), (0.0, hold), (-j, release)):
            p, v, a = _advance(p, v, a, phase_jerk, min(duration, left))
            left -= min(duration, left)
        state[0, i], state[1, i], state[2, i] = (p, 0.0, 0.0) if left > 0 else (p, v, a)


@kernel
def stop_knots(state: Array, acceleration: Array, jerk: Array) -> tuple[Array, Array]:
    """Each moment of the stop at which some joint's jerk changes, in nanoseconds, and its state.

    Between two of them every joint follows a cubic, so a controller's quintic spline through these
    states is the stop itself. The last is at rest.
    """
    moments = np.empty(3 * state.shape[1])
    for i in range(state.shape[1]):
        _, ramp, hold, release = _plan(state[1, i], state[2, i], acceleration[i], jerk[i])
        for phase, end in enumerate((ramp, ramp + hold, ramp + hold + release)):
            moments[3 * i + phase] = end
    times, states = np.empty(len(moments), np.int64), np.empty((len(moments), 3, state.shape[1]))
    count = 0
    while True:  # the earliest that is at least a microsecond after the last
        last, moment = times[count - 1] * 1e-9 if count else 0.0, math.inf
        for candidate in moments:
            if last + 1e-6 < candidate < moment:
                moment = candidate
        if moment == math.inf:
            return times[:count], states[:count]
        times[count] = math.ceil(moment * 1e9) + 1
        for order in range(3):
            for i in range(state.shape[1]):
                states[count, order, i] = state[order, i]
        brake(states[count], acceleration, jerk, times[count] * 1e-9)
        count += 1


@kernel
def sample_stop(
    state: Array,
    acceleration: Array,
    jerk: Array,
    positions: Array,
    speeds: Array,
    accelerations: Array,
) -> None:
    """Fill in the `positions` at even intervals of the stop, one a row.

    `speeds` and `accelerations` take each joint's greatest, in units of one interval.
    """
    n, duration = state.shape[1], 0.0
    for i in range(n):
        v, a = state[1, i], state[2, i]
        j, ramp, hold, release = _plan(v, a, acceleration[i], jerk[i])
        duration = max(duration, ramp + hold + release)
        speeds[i] = max(abs(v), abs(v + a * abs(a) / (2 * jerk[i])))
        accelerations[i] = max(abs(a), abs(a + j * ramp))
    interval = duration / (len(positions) - 1)
    for i in range(n):
        j, ramp, hold, release = _plan(state[1, i], state[2, i], acceleration[i], jerk[i])
        for k in range(len(positions)):
            time = k * interval
            p, v, a = _advance(state[0, i], state[1, i], state[2, i], j, min(time, ramp))
            p, v, a = _advance(p, v, a, 0.0, min(max(time - ramp, 0.0), hold))
            positions[k, i] = _advance(p, v, a, -j, min(max(time - ramp - hold, 0.0), release))[0]
        speeds[i] *= interval
        accelerations[i] *= interval**2


@kernel
def can_stop(
    state: Array, lower: Array, upper: Array, velocity: Array, acceleration: Array, jerk: Array
) -> bool:
    """Whether `state`, and the whole of its stop, is finite and within the limits."""
    for i in range(state.shape[1]):
        p, v, a = state[0, i], state[1, i], state[2, i]
        peak = v + a * abs(a) / (2 * jerk[i])
        if not (abs(v) <= velocity[i] and abs(peak) <= velocity[i]):
            return False
        if not (abs(a) <= acceleration[i] * (1 + 1e-9) and lower[i] <= p <= upper[i]):
            return False
        j, ramp, hold, release = _plan(v, a, acceleration[i], jerk[i])
        # A joint that is braking too hard to stop in time turns round, during the first ramp.
        root = a * a - 2 * j * v
        if v * j > 0 and root > 0:
            turn = (abs(a) - math.sqrt(root)) / jerk[i]
            if not lower[i] <= _advance(p, v, a, j, turn)[0] <= upper[i]:
                return False
        for phase_jerk, duration in ((j, ramp), (0.0, hold), (-j, release)):
            p, v, a = _advance(p, v, a, phase_jerk, duration)
        if not lower[i] <= p <= upper[i]:
            return False
    return True


@kernel
def is_smooth(state: Array, step: Array, jerk: Array, dt: float) -> bool:
    """Whether the jerk limit lets `state` become `step` within `dt`."""
    for i in range(state.shape[1]):
        coast = _advance(state[0, i], state[1, i], state[2, i], 0.0, dt)
        reach = _advance(0.0, 0.0, 0.0, 1.001 * jerk[i], dt)
        for order in range(3):
            if not abs(step[order, i] - coast[order]) <= reach[order]:
                return False
    return True


@helper
def _plan(
    v: float, a: float, acceleration: float, jerk: float
) -> tuple[float, float, float, float]:
    """The first phase's jerk, and the durations of ramping, holding and releasing the brake."""
    sign = 1.0 if v + a * abs(a) / (2 * jerk) > 0 else -1.0
    v, a = sign * v, sign * a
    area = max(v + a * a / (2 * jerk), 0.0)
    peak = min(math.sqrt(jerk * area), acceleration)
    hold = area / peak - peak / jerk if peak == acceleration else 0.0
    return -sign * jerk, max((a + peak) / jerk, 0.0), max(hold, 0.0), peak / jerk


@helper
def _advance(p: float, v: float, a: float, j: float, t: float) -> tuple[float, float, float]:
    return p + t * (v + t * (a / 2 + t * j / 6)), v + t * (a + t * j / 2), a + t * j
