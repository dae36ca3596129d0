"""The perspective view of a square, for kernels. A pixel is the complex number u + iv."""

from pbvs_ros.geometry.jit import helper
from pbvs_ros.geometry.se3 import Array


@helper
def place(corners: Array, x: float, y: float) -> complex:
    """The pixel of (x, y) in the unit square whose `corners` are given clockwise from (0, 0).

    The homography's denominator is 1 + g·x + h·y.
    """
    p, q, r, s = corners[0], corners[1], corners[2], corners[3]
    skew, cross = (p - q + r - s).conjugate(), ((q - r).conjugate() * (s - r)).imag
    g, h = (skew * (s - r)).imag / cross, -(skew * (q - r)).imag / cross
    return complex(p + x * (q - p + g * q) + y * (s - p + h * s)) * (1 / (1 + g * x + h * y))
