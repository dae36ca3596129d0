"""The lens models of `sensor_msgs/CameraInfo`, for Python and for kernels alike.

A `lens` is fx, fy, cx, cy, eight distortion coefficients, and the two flags named below.
"""

from typing import Any

import numpy as np

IS_FISHEYE, IS_DISTORTED = 12, 13


def distort(lens: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """The pixel of the ray (x, y), or the pixels of arrays of rays."""
    fx, fy, cx, cy = lens[0], lens[1], lens[2], lens[3]
    r2 = x * x + y * y
    if lens[IS_FISHEYE]:
        k1, k2, k3, k4 = lens[4], lens[5], lens[6], lens[7]
        r = np.sqrt(r2 + 1e-18)
        theta = np.arctan(r)
        t2 = theta * theta
        scale = theta * (1 + t2 * (k1 + t2 * (k2 + t2 * (k3 + t2 * k4)))) / r
        return fx * x * scale + cx, fy * y * scale + cy
    k1, k2, p1, p2 = lens[4], lens[5], lens[6], lens[7]
    k3, k4, k5, k6 = lens[8], lens[9], lens[10], lens[11]
    radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    scale = radial + 2 * (p1 * y + p2 * x)
    return fx * (x * scale + p2 * r2) + cx, fy * (y * scale + p1 * r2) + cy
