"""The ellipse that has a region's moments, for kernels.

An ellipse is its centre u, v and its second moments uu, uv, vv about that. Its semi-axes are twice
the square roots of their eigenvalues.
"""

import math

from pbvs_ros.geometry.jit import helper

Ellipse = tuple[float, float, float, float, float]
Sums = tuple[float, float, float, float, float, float]  # of w, w·x, w·y, w·x², w·x·y and w·y²

NO_SUMS: Sums = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@helper
def add_row(sums: Sums, y: float, weight: float, first: float, second: float) -> Sums:
    """Add the image row y, over which w, w·x and w·x² sum to `weight`, `first` and `second`."""
    n, sx, sy, sxx, sxy, syy = sums
    return (
        n + weight,
        sx + first,
        sy + weight * y,
        sxx + second,
        sxy + first * y,
        syy + weight * y * y,
    )


@helper
def of_sums(sums: Sums, u: float, v: float, spread: float) -> Ellipse:
    """The ellipse of sums that were taken about (u, v). `spread` is one pixel's own moment."""
    n, sx, sy, sxx, sxy, syy = sums
    x, y = sx / n, sy / n
    return u + x, v + y, sxx / n - x * x + spread, sxy / n - x * y, syy / n - y * y + spread


@helper
def axes(ellipse: Ellipse) -> tuple[float, float, float]:
    """The uu, uv and vv of the symmetric matrix that takes the unit circle to the ellipse.

    That is the square root of 4M. To add a margin to its diagonal adds it to both semi-axes.
    """
    _, _, uu, uv, vv = ellipse
    root = math.sqrt(uu * vv - uv * uv)
    scale = 2 / math.sqrt(uu + vv + 2 * root)
    return scale * (uu + root), scale * uv, scale * (vv + root)


@helper
def semi_major(uu: float, uv: float, vv: float) -> float:
    return 2 * math.sqrt((uu + vv) / 2 + math.sqrt((uu - vv) * (uu - vv) / 4 + uv * uv))
