"""What the trackers of dots and of patterns share."""

import math

import numpy as np

from pbvs_ros.geometry.se3 import Array

# Seconds
MEMORY = 2.0  # for which a lost target's orientation is preferred to the goal's
WINDOWS_LAST = 0.5  # for which a lost target is still looked for in windows
RECHECK = 0.5  # between searches of the whole image that are not urgent
MAX_LEAD = 0.1  # over which the target's velocity is trusted to place the windows
MIN_INTERVAL = 0.005  # over which, at the least, that velocity is measured


def is_turned(a_M_b: Array, a_M_c: Array, angle: float) -> bool:
    """Whether two poses are more than `angle` apart: by the trace, which is quick."""
    return bool(np.vdot(a_M_b[:3, :3], a_M_c[:3, :3]) < 1 + 2 * math.cos(angle))
