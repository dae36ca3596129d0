"""Measuring round blobs in windows of a grey image, to a fraction of a pixel.

A table of blobs has one row each, with the columns named below.
"""

import math

import numpy as np
from numba import njit

from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import read_only
from pbvs_ros.geometry.se3 import Array

U, V = 0, 1  # centroid
UU, UV, VV = 2, 3, 4  # second moments about it
CONTRAST, GROUND = 5, 6  # grey levels, as if the blob were light
ROUGHNESS = 7  # area that disagrees with the best ellipse, over the blob's area
CLUTTER = 8  # share of the ring around the blob that is not ground
COLUMNS = 9

MIN_AREA = 7  # pixels
CORE = 0.6  # share of the radius within which the blob's own level is measured
RING = 2  # width in pixels of the ring in which the ground's is
# As shares of the contrast:
SATURATION = 0.15  # how near to either level a pixel counts as that level
NOT_GROUND = 0.35  # how far from the ground's level a pixel of the ring is clutter
_MAX_ROUGHNESS = 0.06
_MAX_CLUTTER = 0.25


def measure_blobs(image: Array, light: bool, windows: Array, min_contrast: float) -> Array:
    """The blob in each window, or a row of NaN where there is no round one.

    A window is `u, v, search, size, threshold`: the blob has a pixel within `search` of (u, v)
    that is lighter than `threshold`, and reaches no further than `size` from that pixel.
    """
    blobs = np.full((len(windows), COLUMNS), np.nan)
    _measure_all(read_only(image), 0 if light else 255, np.ascontiguousarray(windows), blobs)
    good = (
        (blobs[:, CONTRAST] >= min_contrast)
        & (blobs[:, ROUGHNESS] <= _MAX_ROUGHNESS)
        & (blobs[:, CLUTTER] <= _MAX_CLUTTER)
    )
    blobs[~good] = np.nan
    return blobs


def have_rays(blobs: Array, camera: Camera) -> Array:
    """Which rows hold a blob, at a pixel that the lens model has a ray for."""
    u, v = camera.rays(blobs[:, :2]).T
    return np.isfinite(u) & np.isfinite(v)


def local_thresholds(image: Array, light: bool, windows: Array) -> Array:
    """For each window, the level halfway between the extremes near its middle."""
    thresholds = np.full(len(windows), np.nan)
    whole = np.nan_to_num(windows, nan=-1e6).astype(int)
    for index, (u, v, _, size, _) in enumerate(whole.tolist()):
        half = size // 2
        patch = image[max(v - half, 0) : max(v + half, 0), max(u - half, 0) : max(u + half, 0)]
        if patch.size:
            thresholds[index] = (int(patch.min()) + int(patch.max())) / 2
    return thresholds if light else 255 - thresholds


def moments(blobs: Array) -> Array:
    """The second moments as n×2×2 matrices. A disc of radius r has `r²/4 · I`."""
    return blobs[:, [UU, UV, UV, VV]].reshape(-1, 2, 2)


def semi_major(blobs: Array) -> Array:
    """Half the longest diameter of each blob, in pixels."""
    uu, uv, vv = blobs[:, UU], blobs[:, UV], blobs[:, VV]
    return 2 * np.sqrt((uu + vv) / 2 + np.hypot((uu - vv) / 2, uv))


@njit(cache=True, nogil=True)
def _measure_all(image: Array, invert: int, windows: Array, blobs: Array) -> None:
    for i in range(len(windows)):
        u, v, search, size = windows[i, 0], windows[i, 1], windows[i, 2], windows[i, 3]
        threshold = windows[i, 4]
        if not (0 <= u < image.shape[1] and 0 <= v < image.shape[0] and size + search < 1e4):
            continue
        x, y = nearest_above(image, invert, int(u + 0.5), int(v + 0.5), int(search), threshold)
        blob, found = blobs[i], x >= 0
        for _ in range(2):  # the first pass finds the levels, and so the second's threshold
            found = found and flood(image, invert, x, y, int(size), threshold, blob)
            if found:
                _levels(image, invert, blob)
                x, y = int(blob[U] + 0.5), int(blob[V] + 0.5)
                threshold = blob[GROUND] + blob[CONTRAST] / 2
                found = blob[CONTRAST] > 1
        if not (found and _grey_moments(image, invert, blob)):
            blob[CONTRAST] = np.nan


@njit(cache=True)
def nearest_above(
    image: Array, invert: int, u: int, v: int, search: int, threshold: float
) -> tuple[int, int]:
    """The nearest pixel that, with its right and lower neighbours, is above the threshold."""
    for ring in range(search + 1):
        for y in range(max(v - ring, 0), min(v + ring + 1, image.shape[0] - 1)):
            stride = 1 if abs(y - v) == ring else 2 * ring
            for x in range(u - ring, min(u + ring + 1, image.shape[1] - 1), stride):
                if (
                    x >= 0
                    and image[y, x] ^ invert > threshold
                    and image[y, x + 1] ^ invert > threshold
                    and image[y + 1, x] ^ invert > threshold
                ):
                    return x, y
    return -1, -1


@njit(cache=True)
def flood(
    image: Array, invert: int, u: int, v: int, size: int, threshold: float, blob: Array
) -> bool:
    """Moments of the region above the threshold around (u, v). False if it is cut off."""
    side = 2 * size + 1
    seen = np.zeros(side * side, np.uint8)
    stack = np.empty(side * side, np.int32)
    stack[0], count = size * side + size, 1
    seen[stack[0]] = 1
    n = sx = sy = sxx = sxy = syy = 0.0
    while count:
        count -= 1
        cell = stack[count]
        x, y = cell % side - size, cell // side - size
        if image[v + y, u + x] ^ invert <= threshold:
            continue
        inside = 0 < u + x < image.shape[1] - 1 and 0 < v + y < image.shape[0] - 1
        if not inside or abs(x) == size or abs(y) == size:
            return False
        n, sx, sy = n + 1, sx + x, sy + y
        sxx, sxy, syy = sxx + x * x, sxy + x * y, syy + y * y
        for neighbour in (cell - 1, cell + 1, cell - side, cell + side):
            if not seen[neighbour]:
                seen[neighbour] = 1
                stack[count] = neighbour
                count += 1
    if n < MIN_AREA:
        return False
    store_moments(blob, u, v, n, sx, sy, sxx + n / 12, sxy, syy + n / 12)
    return True


@njit(cache=True)
def _levels(image: Array, invert: int, blob: Array) -> None:
    """The median levels of the blob's core and of a ring around it, and that ring's clutter."""
    core, ring = np.zeros(256, np.int64), np.zeros(256, np.int64)
    margin = margin_of(blob)
    left, right, top, bottom = bounds(image, blob, margin + RING)
    for y in range(top, bottom):
        for x in range(left, right):
            radius, distance = _polar(blob, x, y)
            if radius < CORE:
                core[image[y, x] ^ invert] += 1
            elif margin < distance < margin + RING:
                ring[image[y, x] ^ invert] += 1
    ground = _median(ring)
    contrast = _median(core) - ground
    total = odd = 0
    for level in range(256):
        total += ring[level]
        if abs(level - ground) > NOT_GROUND * contrast:
            odd += ring[level]
    blob[GROUND], blob[CONTRAST], blob[CLUTTER] = ground, contrast, odd / max(total, 1)


@njit(cache=True)
def _grey_moments(image: Array, invert: int, blob: Array) -> bool:
    """Moments in which an edge pixel counts by its grey level.

    The weight saturates short of both levels, so that noise and shading away from the edge do
    not pull the centroid.
    """
    low, span = blob[GROUND] + SATURATION * blob[CONTRAST], (1 - 2 * SATURATION) * blob[CONTRAST]
    margin = margin_of(blob)
    left, right, top, bottom = bounds(image, blob, margin)
    n = sx = sy = sxx = sxy = syy = wrong = 0.0
    for y in range(top, bottom):
        for x in range(left, right):
            _, distance = _polar(blob, x, y)
            if distance > margin:
                continue
            w = min(max(((image[y, x] ^ invert) - low) / span, 0.0), 1.0)
            if abs(distance) > 0.5 and (w > 0.5) == (distance > 0):
                wrong += 1
            if distance < -margin:
                w = 1.0
            dx, dy = x - left, y - top
            n, sx, sy = n + w, sx + w * dx, sy + w * dy
            sxx, sxy, syy = sxx + w * dx * dx, sxy + w * dx * dy, syy + w * dy * dy
    if n < 1:
        return False
    store_moments(blob, left, top, n, sx, sy, sxx + n / 100, sxy, syy + n / 100)
    blob[ROUGHNESS] = wrong / n
    return True


@njit(cache=True)
def store_moments(
    blob: Array, u: int, v: int, n: float, sx: float, sy: float, sxx: float, sxy: float, syy: float
) -> None:
    """Fill a blob's centroid and second moments from sums that were taken about (u, v)."""
    x, y = sx / n, sy / n
    blob[U], blob[V] = u + x, v + y
    blob[UU], blob[UV], blob[VV] = sxx / n - x * x, sxy / n - x * y, syy / n - y * y


@njit(cache=True)
def _polar(blob: Array, x: int, y: int) -> tuple[float, float]:
    """A pixel's radius in units of the blob's ellipse, and its distance outside that ellipse."""
    dx, dy = x - blob[U], y - blob[V]
    scale = 4 * (blob[UU] * blob[VV] - blob[UV] * blob[UV])
    gx, gy = (blob[VV] * dx - blob[UV] * dy) / scale, (blob[UU] * dy - blob[UV] * dx) / scale
    radius = math.sqrt(max(gx * dx + gy * dy, 1e-12))
    return radius, (radius - 1) * radius / math.sqrt(gx * gx + gy * gy + 1e-18)


@njit(cache=True)
def margin_of(blob: Array) -> float:
    """How far, in pixels, the blob's blurred edge reaches to either side of its ellipse."""
    return 1.8 + 0.12 * math.sqrt(blob[UU] + blob[VV])


@njit(cache=True)
def bounds(image: Array, blob: Array, margin: float) -> tuple[int, int, int, int]:
    """Left, right, top and bottom of the pixels within `margin` of the blob's ellipse."""
    du, dv = 2 * math.sqrt(blob[UU]) + margin, 2 * math.sqrt(blob[VV]) + margin
    return (
        max(int(blob[U] - du), 0),
        min(int(blob[U] + du) + 2, image.shape[1]),
        max(int(blob[V] - dv), 0),
        min(int(blob[V] + dv) + 2, image.shape[0]),
    )


@njit(cache=True)
def _median(histogram: Array) -> float:
    remaining = 0.0
    for count in histogram:
        remaining += count / 2
    for level in range(256):
        remaining -= histogram[level]
        if remaining <= 0:
            return float(level)
    return 255.0
