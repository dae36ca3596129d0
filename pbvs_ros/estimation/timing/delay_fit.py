"""The arithmetic of `DelayMeter`. As NumPy calls, it would make the meter six times as slow."""

from functools import cache

import numpy as np

from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.jit import helper, short_kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.sighting import COLUMNS, linearise, normal_equations

_WILD = 20.0  # pixels by which a residual may differ from their mean


@short_kernel
def unsmooth(table: Array, base_M_camera: Array, pose: Array, information: Array) -> bool:
    """Move a filter's `pose` to the frame's own, by one Gauss-Newton step on a sighting's table.

    It fills in the 6×6 `JᵀJ`, in the base frame's axes. False if a feature is wild.
    """
    rows, mean = linearise(table, base_M_camera, pose), 0.0
    for n in range(len(rows)):
        mean += rows[n, 6] / len(rows)
    for n in range(len(rows)):
        if not abs(rows[n, 6] - mean) <= _WILD:
            return False
    system = normal_equations(rows, 1.0)
    kernels.copy(system, information)
    for i in range(6):
        system[i, i] += 1.0
    kernels.descend(pose, system)
    return True


@short_kernel
def move_to_centre(pose: Array, centre: Array, information: Array) -> None:
    """Turn the information on a pose's origin, in place, into that on its point `centre`.

    That is `Tᵀ Λ T`, where `T = [[I, [arm]×], [0, I]]`.
    """
    arm = kernels.place(pose, centre[0], centre[1], centre[2], 0.0)
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        for row in range(6):
            information[row, 3 + i] += information[row, j] * arm[k] - information[row, k] * arm[j]
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        for row in range(6):
            information[3 + i, row] += information[j, row] * arm[k] - information[k, row] * arm[j]


@short_kernel
def place_sights(times: Array, cameras: Array, moments: Array, sights: Array) -> Array:
    """The target's position and small turn in the base frame, candidates × sights × 6.

    `cameras` are the top three rows of the camera's poses at `times`, flattened. `moments` are the
    exposures of the `sights` for each candidate. Turns are from the middle sight.
    """
    count, camera = len(sights), np.empty(12)
    steps, placed = np.empty((len(moments), count, 6)), np.empty((count, 3, 4))
    for d in range(len(moments)):
        after = 0
        for n in range(count):
            after = _interpolate(times, cameras, moments[d, n], after, camera)
            for i in range(3):
                for j in range(4):
                    total = 0.0
                    for k in range(4):
                        total += camera[4 * i + k] * sights[n, k, j]
                    placed[n, i, j] = total
        for n in range(count):
            for i in range(3):
                j, k, sine, middle = (i + 1) % 3, (i + 2) % 3, 0.0, count // 2
                for m in range(3):
                    sine += placed[n, k, m] * placed[middle, j, m]
                    sine -= placed[n, j, m] * placed[middle, k, m]
                steps[d, n, i], steps[d, n, 3 + i] = placed[n, i, 3], sine / 2
    return steps


@helper
def _interpolate(times: Array, values: Array, moment: float, after: int, result: Array) -> int:
    """Lagrange's interpolation through the four nearest rows. Beyond the ends, they stand.

    Returns the first row that is not before the moment, and looks for it from the row `after` on.
    """
    moment = min(max(moment, times[0]), times[-1])
    while times[after] < moment:
        after += 1
    first = min(max(after - 2, 0), len(times) - 4)
    for column in range(12):
        result[column] = 0.0
    for row in range(first, first + 4):
        above = below = 1.0
        for other in range(first, first + 4):
            if other != row:
                above, below = above * (moment - times[other]), below * (times[row] - times[other])
        weight = above / below
        for column in range(12):
            result[column] += weight * values[row, column]
    return after


@cache
def compile_kernels() -> None:
    """Compile, or load from the cache, all of these, so that no frame waits for it."""
    pose, information = np.eye(4), np.zeros((6, 6))
    unsmooth(np.empty((0, COLUMNS)), pose, pose, information)
    move_to_centre(pose, np.zeros(3), information)
    place_sights(np.empty(0), np.empty((0, 12)), np.empty((0, 0)), np.empty((0, 4, 4)))
