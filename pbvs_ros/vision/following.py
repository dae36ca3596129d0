"""What the trackers of dots and of patterns share."""

import math

import numpy as np

from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.jit import short_kernel
from pbvs_ros.geometry.se3 import Array

# Seconds
MEMORY = 2.0  # for which a lost target's orientation is preferred to the goal's
WINDOWS_LAST = 0.5  # for which a lost target is still looked for in windows
RECHECK = 0.5  # between searches of the whole image that are not urgent
_MAX_LEAD = 0.1  # over which the target's velocity is trusted to place the windows
_MIN_INTERVAL = 0.005  # over which, at the least, that velocity is measured


class Velocity:
    """The target's velocity in the camera's frame, roughly: it only places the next windows.

    The poses must be the tracker's own fits, as `jit.floats` would give them.
    """

    def __init__(self) -> None:
        self._twist = np.zeros(6)

    def reset(self) -> None:
        self._twist.fill(0.0)

    def observe(self, old: Array, new: Array, interval: float) -> None:
        """Go halfway to the velocity between two poses that were `interval` seconds apart."""
        _smooth(self._twist, old, new, float(max(interval, _MIN_INTERVAL)))

    def predict(self, pose: Array, age: float) -> Array:
        """Where a pose that is `age` seconds old will have got to."""
        moved = np.empty((4, 4))
        kernels.store_plus(pose, self._twist, float(min(age, _MAX_LEAD)), moved)
        return moved


@short_kernel
def _smooth(twist: Array, old: Array, new: Array, interval: float) -> None:
    step = kernels.minus(new, old)
    for i in range(6):
        twist[i] = (twist[i] + step[i] / interval) / 2


def is_turned(a_M_b: Array, a_M_c: Array, angle: float) -> bool:
    """Whether two poses are more than `angle` apart: by the trace, which is quick."""
    (a, b, c, _), (d, e, f, _), (g, h, i, _), _ = (a_M_b * a_M_c).tolist()
    return bool(a + b + c + d + e + f + g + h + i < 1 + 2 * math.cos(angle))
