"""What a blob's ellipse says of the disc behind it; for kernels.

A shape is the xx, xy and yy of a symmetric 2×2 matrix, whose eigenvalues are the squares of an
ellipse's semi-axes. Its unit is that of a ray, unless it says pixels.
"""

import math

import numpy as np

from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.jit import helper
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.se3_core import Vector

Shape = tuple[float, float, float]

CIRCLE: Shape = (1.0, 0.0, 1.0)
_POLYGON = np.array([(math.cos(k * math.pi / 12), math.sin(k * math.pi / 12)) for k in range(25)])


@helper
def in_rays(shape: Shape, scale: tuple[float, float, float, float]) -> Shape:
    """`S⁻¹ M S⁻ᵀ`: a shape M in pixels, through the 2×2 `S = ∂pixel/∂ray`."""
    (uu, uv, vv), (a, b, c, d) = shape, scale
    k = 1 / ((a * d - b * c) * (a * d - b * c))
    return (
        k * (d * d * uu - 2 * b * d * uv + b * b * vv),
        k * ((a * d + b * c) * uv - c * d * uu - a * b * vv),
        k * (c * c * uu - 2 * a * c * uv + a * a * vv),
    )


@helper
def of_disc(x: float, y: float, normal: Vector) -> Shape:
    """The shape, up to scale, of a small disc with this unit normal on the ray (x, y)."""
    p, q = normal[0] - x * normal[2], normal[1] - y * normal[2]
    return 1 + x * x - p * p + 1e-9, x * y - p * q, 1 + y * y - q * q + 1e-9


@helper
def ovalness(shape: Shape, expected: Shape) -> float:
    """The logarithm of an ellipse's axis ratio, in the frame in which `expected` is a circle."""
    (xx, xy, yy), (a, b, c) = shape, expected
    mean = (c * xx - 2 * b * xy + a * yy) / (2 * math.sqrt((xx * yy - xy * xy) * (a * c - b * b)))
    return math.log(mean + math.sqrt(mean * mean - 1)) if mean > 1 else 0.0


@helper
def centre_shift(shape: Shape, x: float, y: float, normal: Vector) -> tuple[float, float]:
    """From the ellipse's centre (x, y) to the disc's, which is the pole of the vanishing line."""
    (xx, xy, yy), (nx, ny, nz) = shape, normal
    k = -1 / (nx * x + ny * y + nz)
    return k * (xx * nx + xy * ny), k * (xy * nx + yy * ny)


@helper
def lens_bias(lens: Array, shape: Shape, x: float, y: float) -> tuple[float, float]:
    """The pixels by which a lens that bends the ellipse moves its centroid off its centre."""
    xx, xy, yy = shape
    a = math.sqrt(xx)  # Cholesky's factor takes a circle to the ellipse
    b, c = xy / a, math.sqrt(yy - xy * xy / xx)
    centre_u, centre_v = kernels.distort(lens, x, y)
    area = su = sv = last_u = last_v = 0.0
    for k in range(len(_POLYGON)):
        cosine, sine = _POLYGON[k, 0], _POLYGON[k, 1]
        u, v = kernels.distort(lens, x + a * cosine, y + b * cosine + c * sine)
        u, v = u - centre_u, v - centre_v
        cross = last_u * v - last_v * u
        area, su, sv = area + cross, su + cross * (u + last_u), sv + cross * (v + last_v)
        last_u, last_v = u, v
    return su / (3 * area), sv / (3 * area)
