"""The grey levels in and around a blob, and its shape to a fraction of a pixel; for kernels.

Levels are as in `region`: as if the blob were light.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots.ellipse import NO_SUMS, Ellipse, Sums, add_row, axes

_CORE = 0.6  # share of the radius within which the blob's own level is measured
_RING = 2.0  # width in pixels of the ring in which the ground's is
_SAMPLES = 64  # in the ring, and half as many in the core
_TURNS = np.pi * (3 - np.sqrt(5)) * np.arange(_SAMPLES)  # by the golden angle, they spread evenly
_COSINES, _SINES = np.cos(_TURNS), np.sin(_TURNS)
_CORE_RADII = _CORE * np.sqrt(np.linspace(0, 1, _SAMPLES // 2))
_SLACK = 0.5  # pixels by which the blob's edge may leave its ellipse and not count as rough
# As shares of the contrast:
_SATURATION = 0.15  # how near to either level a pixel counts as that level
_NOT_GROUND = 0.35  # how far from the ground's level a pixel of the ring is clutter
_LANES = 16  # pixels that are weighed at a time, by the processor's vector instructions


@helper
def levels(image: Array, invert: int, ellipse: Ellipse) -> tuple[float, float, float]:
    """The ground, the contrast and the clutter, from the medians of the core and of a ring."""
    (a, b, c), margin, (height, width) = axes(ellipse), _margin(ellipse), image.shape
    u, v = ellipse[0] + 0.5, ellipse[1] + 0.5
    ring, core, in_ring, in_core = np.empty(_SAMPLES, np.int64), np.empty(_SAMPLES, np.int64), 0, 0
    for k in range(_SAMPLES):
        cosine, sine, beyond = _COSINES[k], _SINES[k], margin + _RING * (k + 0.5) / _SAMPLES
        du, dv = a * cosine + b * sine, b * cosine + c * sine
        x, y = u + du + beyond * cosine, v + dv + beyond * sine
        if 0 <= x < width and 0 <= y < height:
            ring[in_ring] = image[int(y), int(x)] ^ invert
            in_ring += 1
        if k < len(_CORE_RADII):
            x, y = u + _CORE_RADII[k] * du, v + _CORE_RADII[k] * dv
            if 0 <= x < width and 0 <= y < height:
                core[in_core] = image[int(y), int(x)] ^ invert
                in_core += 1
    ground = _median(ring, in_ring)
    contrast, clutter = _median(core, in_core) - ground, 0
    for k in range(in_ring):
        clutter += abs(ring[k] - ground) > _NOT_GROUND * contrast
    return float(ground), float(contrast), clutter / max(in_ring, 1)


@helper
def grey_sums(
    image: Array, invert: int, ellipse: Ellipse, ground: float, contrast: float
) -> tuple[Sums, float]:
    """Sums in which an edge pixel counts by its grey level, and the count of rough pixels.

    The weight saturates short of both levels, so that noise and shading away from the edge do not
    pull the centroid. The sums are about the ellipse's centre. A rough pixel is a
    light one outside the ellipse, or a dark one inside.
    """
    (u, v, uu, uv, vv), margin, (height, width) = ellipse, _margin(ellipse), image.shape
    across, down, k = (
        2 * math.sqrt(uu) + margin,
        2 * math.sqrt(vv) + margin,
        4 * (uu * vv - uv * uv),
    )
    left, right = max(int(u - across + 1), 0), min(int(u + across + 1), width)
    shape = np.float32(vv / k), np.float32(-uv / k), np.float32(uu / k), np.float32(margin)
    low, slope = ground + _SATURATION * contrast, 1 / ((1 - 2 * _SATURATION) * contrast)
    ramp = np.float32(-slope if invert else slope), np.float32((invert - low) * slope)
    sums, rough = NO_SUMS, 0.0
    for y in range(max(int(v - down + 1), 0), min(int(v + down + 1), height)):
        for x in range(left, right if width >= _LANES else left, _LANES):
            start = min(x, width - _LANES)  # at the image's side, some pixels come a second time
            place = np.float32(start - u), np.float32(y - v), np.float32(x - u - 0.5)
            weight, first, second, misfits = _weigh(image[y, start:], place, shape, ramp)
            sums, rough = add_row(sums, y - v, weight, first, second), rough + misfits
    return sums, rough


@partial(kernel, nogil=False, fastmath=True)
def _weigh(
    pixels: Array, place: tuple[Any, ...], shape: tuple[Any, ...], ramp: tuple[Any, Any]
) -> tuple[float, float, float, float]:
    """The sums of w, w·x, w·x² and the rough pixels, over the first `_LANES` pixels of a row.

    `place` is the first pixel's x and y from the centre, and the x from which pixels count. `shape`
    is the uu, uv and vv of the quadratic form that is 1 on the ellipse, and the margin. `ramp` is
    the weight's slope and offset. All are float32 and nothing branches, so that this vectorises.
    """
    (start, y, counted), (uu, uv, vv, margin), (slope, offset) = place, shape, ramp
    zero, half, one, tiny = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1e-12)
    weight = first = second = rough = zero
    for k in range(_LANES):
        x = start + np.float32(np.int32(k))
        gx, gy = uu * x + uv * y, uv * x + vv * y
        square = gx * x + gy * y + np.float32(1e-4)  # of the radius, in units of the ellipse
        distance = (square - np.sqrt(square)) / np.sqrt(gx * gx + gy * gy + tiny)  # outside it
        w = slope * np.float32(pixels[k]) + offset
        is_near = (distance <= margin) & (x > counted)
        is_rough = (abs(distance) > np.float32(_SLACK)) & ((w > half) == (distance > zero))
        rough += one if is_near & is_rough else zero
        w = one if (w > one) | (distance < -margin) else w
        w = w if is_near & (w > zero) else zero
        weight, first, second = weight + w, first + w * x, second + w * x * x
    return float(weight), float(first), float(second), float(rough)


@helper
def _margin(ellipse: Ellipse) -> float:
    """How far, in pixels, the blob's blurred edge reaches to either side of its ellipse."""
    return 1.8 + 0.12 * math.sqrt(ellipse[2] + ellipse[4])


@helper
def _median(greys: Array, count: int) -> int:
    """The lower median of the first `count` grey levels, found bit by bit with no sorting."""
    median = 0
    for bit in (128, 64, 32, 16, 8, 4, 2, 1):
        below = 0
        for k in range(count):
            below += greys[k] < median + bit
        median += bit if 2 * below < count else 0
    return median
