"""Steps of grey along lines across the model's edges."""

import math

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_STEPS = 4  # the strongest of a line are kept, and each iteration chooses among them


def find_steps(
    image: Array, pixels: Array, normals: Array, reach: int, least: float
) -> tuple[Array, Array, Array]:
    """Steps steeper than `least`, within `reach` of each pixel along its normal.

    Returns their places, as `normal · pixel`; their slopes, 0 for none; and which pixels are far
    enough inside the image.
    """
    sides = np.empty((len(pixels), 2, 2 * reach + 3), np.float32)
    places, strengths = np.zeros((2, len(pixels), _STEPS))
    _sample_lines(image, pixels, normals, sides)
    _find_peaks(sides, pixels, normals, least, places, strengths)
    ends = sides[:, :, reach - 1] + sides[:, :, reach + 3]
    return places, strengths, np.isfinite(ends[:, 0] + ends[:, 1])


@kernel
def _sample_lines(image: Array, pixels: Array, normals: Array, sides: Array) -> None:
    """The grey levels a pixel to either side of each normal; NaN outside the image."""
    right = image.shape[1] - 1.0
    bottom = image.shape[0] - 1.0
    one = np.uint32(1)
    half = sides.shape[2] // 2
    for p in range(len(pixels)):
        nu, nv = normals[p, 0], normals[p, 1]
        for side in range(2):
            u = pixels[p, 0] - (half + 1) * nu + (2 * side - 1) * nv
            v = pixels[p, 1] - (half + 1) * nv - (2 * side - 1) * nu
            for k in range(sides.shape[2]):
                u, v = u + nu, v + nv
                if not (u >= 0 and u < right and v >= 0 and v < bottom):
                    sides[p, side, k] = np.nan
                    continue
                i, j = np.uint32(v), np.uint32(u)
                a, b = np.float32(u - j), np.float32(v - i)
                upper = image[i, j] + a * (image[i, j + one] - image[i, j])
                lower = image[i + one, j] + a * (image[i + one, j + one] - image[i + one, j])
                sides[p, side, k] = upper + b * (lower - upper)


@kernel
def _find_peaks(
    sides: Array, pixels: Array, normals: Array, least: float, places: Array, strengths: Array
) -> None:
    size = sides.shape[2]
    slopes = np.empty(size)  # entry k is that at sample k + 1
    for p in range(len(sides)):
        for k in range(size - 2):
            rise = sides[p, 0, k + 2] - sides[p, 0, k] + sides[p, 1, k + 2] - sides[p, 1, k]
            slopes[k] = rise / 4
        for k in range(size - 4):
            slope = slopes[k + 1]
            tilt = (sides[p, 1, k + 2] - sides[p, 0, k + 2]) / 2
            if not abs(slope) > max(least, 2.2 * abs(tilt)):  # faint, or another way round
                continue
            low, high = slopes[k] / slope, slopes[k + 2] / slope
            if not (low < 1 and high <= 1):
                continue
            weakest = 0
            for j in range(1, _STEPS):
                if strengths[p, j] < strengths[p, weakest]:
                    weakest = j
            if abs(slope) > strengths[p, weakest]:
                low, high = math.log(max(low, 0.1)), math.log(max(high, 0.1))  # a Gaussian's peak
                offset = k + 2 - size // 2 + (low - high) / (2 * (low + high))
                middle = normals[p, 0] * pixels[p, 0] + normals[p, 1] * pixels[p, 1]
                places[p, weakest], strengths[p, weakest] = middle + offset, abs(slope)
