"""Steps of grey or of colour along lines across the model's edges."""

import math
from collections.abc import Sequence

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_STEPS = 4  # the strongest of a line are kept, and each iteration chooses among them


def sample_lines(channels: Sequence[Array], pixels: Array, normals: Array, reach: int) -> Array:
    """For each channel and pixel, two lines along its normal that go just beyond `reach`."""
    lines = np.empty((len(channels), len(pixels), 2, 2 * reach + 3), np.float32)
    for channel, sides in zip(channels, lines, strict=True):
        _sample_lines(channel, pixels, normals, sides)
    return lines


def are_inside(lines: Array) -> Array:
    """Which lines have their middles far enough inside the image."""
    middle = lines.shape[3] // 2
    ends = lines[0, :, :, middle - 2] + lines[0, :, :, middle + 2]
    return np.isfinite(ends[:, 0] + ends[:, 1])


def find_steps(lines: Array, noise: float) -> tuple[Array, Array]:
    """The steps that stand out of the `noise`: their pixels from the lines' middles, and their
    slopes, 0 for none.
    """
    offsets, strengths = np.zeros((2, lines.shape[1], _STEPS))
    _find_peaks(lines, max(1.0, 0.6 * noise**0.5), offsets, strengths)
    return offsets, strengths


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
def _find_peaks(sides: Array, least: float, offsets: Array, strengths: Array) -> None:
    size = sides.shape[3]
    slopes = np.empty((len(sides), size))  # entry k is that at sample k + 1
    squares = np.empty(size)
    for p in range(len(offsets)):
        squares[:] = 0.0
        for c in range(len(sides)):
            for k in range(size - 2):
                rise = sides[c, p, 0, k + 2] - sides[c, p, 0, k]
                slopes[c, k] = (rise + sides[c, p, 1, k + 2] - sides[c, p, 1, k]) / 4
                squares[k] += slopes[c, k] ** 2
        for k in range(size - 4):
            if not squares[k + 1] > least**2:
                continue
            low = high = tilt = 0.0  # as shares of this slope, along its direction of colour
            for c in range(len(sides)):
                share = slopes[c, k + 1] / squares[k + 1]
                low += share * slopes[c, k]
                high += share * slopes[c, k + 2]
                tilt += share * (sides[c, p, 1, k + 2] - sides[c, p, 0, k + 2]) / 2
            if not 2.2 * abs(tilt) < 1:  # it runs another way
                continue
            if not (low < 1 and high <= 1):
                continue
            slope, weakest = math.sqrt(squares[k + 1]), 0
            for j in range(1, _STEPS):
                if strengths[p, j] < strengths[p, weakest]:
                    weakest = j
            if slope > strengths[p, weakest]:
                low, high = math.log(max(low, 0.1)), math.log(max(high, 0.1))  # a Gaussian's peak
                offsets[p, weakest] = k + 2 - size // 2 + (low - high) / (2 * (low + high))
                strengths[p, weakest] = slope
