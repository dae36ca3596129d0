"""A square marker's corners from its four edges, and a check of its cells.

An outline is 8×2 pixels: the corners, clockwise from the top left, and then a point midway along
the edge that follows each, which shows how the lens bends that edge. In the kernels a pixel is the
complex number u + iv.
"""

import math

import numpy as np

from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import floats, helper, short_kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.patterns import homography
from pbvs_ros.vision.patterns.match import pixels_of

_SAMPLES = 32  # most places at which an edge is measured
_MIN_CONTRAST = 8.0  # grey levels
_MIDWAY = np.vstack([np.eye(4), (np.eye(4) + np.roll(np.eye(4), 1, axis=1)) / 2])


def outlines_of(camera: Camera, rays: Array) -> Array:
    """The outlines of the markers whose corners lie on `rays`, n×4×2."""
    return pixels_of(camera, _MIDWAY @ rays)


def measure_markers(image: Array, outlines: Array, cells: Array) -> tuple[Array, Array]:
    """The corners near each outline, NaN if it has no edges, and whether it shows its `cells`."""
    corners, is_same = np.empty((len(cells), 4), complex), np.zeros(len(cells), bool)
    _measure_all(image, floats(outlines).view(complex), cells, corners, is_same)
    return corners.view(float).reshape(-1, 4, 2), is_same


@short_kernel
def _measure_all(image: Array, outlines: Array, cells: Array, found: Array, is_same: Array) -> None:
    bows, ends = np.empty(4, np.complex128), np.empty((4, 2), np.complex128)
    places, strengths = np.empty(_SAMPLES), np.empty(_SAMPLES)
    for n in range(len(cells)):
        corners, side, good = found[n], cells.shape[1], True
        for k in range(4):
            corners[k] = outlines[n, k, 0]
            bows[k] = outlines[n, 4 + k, 0] - (outlines[n, k, 0] + outlines[n, (k + 1) % 4, 0]) / 2
            good = good and _inside(image, corners[k], 0.0)
        for sweep in range(3):
            for k in range(4):
                start, end = corners[k], corners[(k + 1) % 4]
                across = corners[(k + 2) % 4] + corners[(k + 3) % 4] - start - end
                cell = _cross(end - start, across) / (2 * side * abs(end - start))
                reach = max(0.9 * cell, 2.0) if sweep == 0 else max(min(0.6 * cell, 5.0), 1.5)
                count = 10 if sweep < 2 else _SAMPLES
                good = good and 0.8 < cell < 1e4
                good = good and _edge(
                    image, start, end, bows[k], reach, count, places, strengths, ends[k]
                )
            for k in range(4):
                a, b, c, d = ends[k - 1, 0], ends[k - 1, 1], ends[k, 0], ends[k, 1]
                corner = a + (b - a) * (_cross(d - c, c - a) / _cross(d - c, b - a))
                good = good and _inside(image, corner, 0.0)
                corners[k] = corner
            if not good:
                corners[0] = corners[1] = corners[2] = corners[3] = complex(math.nan, math.nan)
                break
        is_same[n] = good and _shows(image, corners, bows, cells[n])


@helper
def _edge(
    image: Array,
    start: complex,
    end: complex,
    bow: complex,
    reach: float,
    count: int,
    places: Array,
    strengths: Array,
    ends: Array,
) -> bool:
    """Put into `ends` the chord of the dark-to-light edge within `reach` of the one given."""
    length = abs(end - start)
    outward, count = (end - start) * -1j / length, max(min(count, int(length / 1.5)), 5)
    first = min(0.04 + 2.5 / length, 0.25)  # blur rounds the corners
    pitch, strong = (1 - 2 * first) / (count - 1), 0.0
    for i in range(count):
        s = first + i * pitch
        centre = start + s * (end - start) + 4 * s * (1 - s) * bow
        places[i], strengths[i] = _crossing(image, centre, outward, reach)
        strong += strengths[i] / count
    offset = slope = 0.0
    limit = math.inf
    for _ in range(4):  # least squares, leaving out what is faint or far from the line
        n = sx = sy = sxx = sxy = syy = 0.0
        for i in range(count):
            s, y = first + i * pitch, places[i]
            if strengths[i] > 0.6 * strong and abs(y - offset - slope * s) < limit:
                n, sx, sy = n + 1, sx + s, sy + y
                sxx, sxy, syy = sxx + s * s, sxy + s * y, syy + y * y
        if n < max(0.55 * count, 3):
            return False
        slope = (n * sxy - sx * sy) / (n * sxx - sx * sx)
        offset = (sy - slope * sx) / n
        limit = max(1.7 * math.sqrt(max(syy - offset * sy - slope * sxy, 0.0) / n), 0.35)
    ends[0], ends[1] = start + offset * outward, end + (offset + slope) * outward
    return strong > _MIN_CONTRAST / 2 and limit < 0.6 + 0.2 * reach


@helper
def _crossing(image: Array, centre: complex, outward: complex, reach: float) -> tuple[float, float]:
    """The centroid of the squared rise in grey level along a line, and the whole rise."""
    if not _inside(image, centre, 1.5):
        return 0.0, 0.0
    while not _inside(image, centre, reach) and reach > 1.5:
        reach = max(0.7 * reach, 1.5)
    steps = min(int(4 * reach), 20)
    step = 2 * reach / steps
    before = _grey(image, centre - reach * outward)
    middle = _grey(image, centre + (step - reach) * outward)
    total = moment = rises = 0.0
    for i in range(1, steps):
        after = _grey(image, centre + ((i + 1) * step - reach) * outward)
        rise = max(after - before, 0.0)
        total, moment = total + rise * rise, moment + rise * rise * (i * step - reach)
        before, middle, rises = middle, after, rises + rise / 2
    return moment / (total + 1e-9), rises


@helper
def _shows(image: Array, corners: Array, bows: Array, dark: Array) -> bool:
    """Whether the marker inside `corners` has these dark cells."""
    side = len(dark)
    levels = np.empty((side, side))
    darks = lights = count = 0.0
    for i in range(side):
        for j in range(side):
            x, y = (j + 0.5) / side, (i + 0.5) / side
            at = homography.place(corners, x, y)
            at += 4 * x * (1 - x) * ((1 - y) * bows[0] + y * bows[2])
            at += 4 * y * (1 - y) * ((1 - x) * bows[3] + x * bows[1])
            if not _inside(image, at, 0.0):
                return False
            levels[i, j] = level = _grey(image, at)
            if dark[i, j]:
                darks, count = darks + level, count + 1
            else:
                lights += level
    darks, lights = darks / count, lights / (side * side - count)
    wrong_bits = wrong_border = 0
    for i in range(side):
        for j in range(side):
            if (levels[i, j] < (darks + lights) / 2) != dark[i, j]:
                if 0 < i < side - 1 and 0 < j < side - 1:
                    wrong_bits += 1
                else:
                    wrong_border += 1
    # Codes of 6×6 bits or more differ in at least nine; smaller ones may differ in one.
    is_same = wrong_bits <= (2 if side >= 8 else 0) and wrong_border <= side // 2
    return is_same and lights - darks > _MIN_CONTRAST


@helper
def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


@helper
def _inside(image: Array, at: complex, margin: float) -> bool:
    height, width = image.shape
    return margin <= at.real < width - 1.01 - margin and margin <= at.imag < height - 1.01 - margin


@helper
def _grey(image: Array, at: complex) -> float:
    u, v = int(at.real), int(at.imag)
    x, y = at.real - u, at.imag - v
    upper = (1 - x) * image[v, u] + x * image[v, u + 1]
    return (1 - y) * upper + y * ((1 - x) * image[v + 1, u] + x * image[v + 1, u + 1])
