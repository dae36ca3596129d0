"""The points at which four squares of a chessboard meet, to a fraction of a pixel.

Such a point is the centre of symmetry of the image around it, whatever the blur, the exposure and
the angle of view. In the kernels a pixel is the complex number u + iv.
"""

import math

import numpy as np

from pbvs_ros.geometry.jit import floats, helper, short_kernel
from pbvs_ros.geometry.se3 import Array

_MIN_CONTRAST = 8.0  # grey levels
_MAX_ASYMMETRY = 0.04  # share of the window's variance
_MIN_LIKENESS = 0.4  # correlation with four ideal squares


def measure_saddles(
    image: Array, windows: Array, reach: float, search: bool
) -> tuple[Array, Array]:
    """The corner in each window, and its shade: 1 if its top-left square is dark, else −1.

    A window is 3×2 pixels: the corner and its neighbours to the right and below. The pattern is
    symmetric for `reach` squares around a corner. The shade is 0 where there is no corner.
    """
    corners, shades = np.zeros(len(windows), complex), np.zeros(len(windows), np.int64)
    windows = floats(windows).view(complex)
    _measure_all(image, windows, float(reach), 5 if search else 1, corners, shades)
    return corners.view(float).reshape(-1, 2), shades


@short_kernel
def _measure_all(
    image: Array, windows: Array, reach: float, tries: int, corners: Array, shades: Array
) -> None:
    for n in range(len(windows)):
        guess = windows[n, 0, 0]
        right, down = windows[n, 1, 0] - guess, windows[n, 2, 0] - guess
        side = min(abs(right), abs(down))
        if not 3 < side < 1e4 or abs((right.conjugate() * down).imag) < 9:
            continue
        wide = max(reach, min(2.5 / side, 0.5))
        narrow = min(wide, min(max(0.1 * side, 5.0), 10.0) / side)
        steps = max(int(narrow * side + 0.99), 3)  # a sample in every pixel
        start = 0.6 * wide * (1 + 1j)
        for attempt in range(tries):
            start *= 1j
            at = guess + (start.real * right + start.imag * down if attempt else 0j)
            at, _, _ = _centre(image, at, wide * right, wide * down, 3, wide * side / 6)
            at, asymmetry, likeness = _centre(image, at, narrow * right, narrow * down, steps, 0.0)
            is_corner = asymmetry < _MAX_ASYMMETRY and abs(likeness) > _MIN_LIKENESS
            if is_corner and abs(at - guess) < 0.45 * side:
                corners[n], shades[n] = at, 1 if likeness < 0 else -1
                break


@helper
def _centre(
    image: Array, at: complex, right: complex, down: complex, steps: int, span: float
) -> tuple[complex, float, float]:
    """Gauss-Newton on Σ (I(at + d) − I(at − d))²: the centre, its asymmetry and its likeness.

    For a rough centre from sparse samples, gradients are taken over `span` pixels either way.
    """
    half_width = abs(right.real) + abs(down.real) + span
    half_height = abs(right.imag) + abs(down.imag) + span
    asymmetry, likeness, count = 1.0, 0.0, 2 * steps * steps
    for _ in range(10):
        if not (
            half_width <= at.real < image.shape[1] - 1 - half_width
            and half_height <= at.imag < image.shape[0] - 1 - half_height
        ):
            return at, 1.0, 0.0
        uu = uv = vv = odd = total = squares = signed = 0.0
        pull = 0j
        for i in range(steps):
            for j in range(-steps, steps):
                offset = ((j + 0.5) * right + (i + 0.5) * down) / steps
                ahead, ahead_slope = _grey(image, at + offset)
                behind, behind_slope = _grey(image, at - offset)
                if span > 0:
                    ahead_slope = _rough_slope(image, at + offset, span)
                    behind_slope = _rough_slope(image, at - offset, span)
                miss, slope, mean = ahead - behind, ahead_slope - behind_slope, (ahead + behind) / 2
                uu, vv = uu + slope.real * slope.real, vv + slope.imag * slope.imag
                uv, pull, odd = uv + slope.real * slope.imag, pull + miss * slope, odd + miss * miss
                total, squares = total + mean, squares + mean * mean
                signed += mean if j >= 0 else -mean
        variance, determinant = squares / count - (total / count) ** 2, uu * vv - uv * uv
        if not (determinant > 1e-6 and variance > 1):
            return at, 1.0, 0.0
        step = complex(vv * pull.real - uv * pull.imag, uu * pull.imag - uv * pull.real)
        at -= step / determinant
        asymmetry = odd / (4 * count * variance) if 4 * variance > _MIN_CONTRAST**2 else 1.0
        likeness = signed / count / math.sqrt(variance)
        if abs(step) < (0.005 + 0.2 * span) * determinant:
            break
    return at, asymmetry, likeness


@helper
def _rough_slope(image: Array, at: complex, span: float) -> complex:
    across = _grey(image, at + span)[0] - _grey(image, at - span)[0]
    along = _grey(image, at + span * 1j)[0] - _grey(image, at - span * 1j)[0]
    return complex(across, along) * (0.5 / span)


@helper
def _grey(image: Array, at: complex) -> tuple[float, complex]:
    """The interpolated grey level, and its gradient."""
    u, v = int(at.real), int(at.imag)
    x, y = at.real - u, at.imag - v
    a, b = float(image[v, u]), float(image[v, u + 1])
    c, d = float(image[v + 1, u]), float(image[v + 1, u + 1])
    upper, lower = a + x * (b - a), c + x * (d - c)
    return upper + y * (lower - upper), complex(b - a + y * (d - c - b + a), lower - upper)
