"""Measuring round blobs in windows of a grey image, to a fraction of a pixel.

A table of blobs has one row each, with the columns named below. OpenCV's blob detector gives no
moments, and takes 400 µs over one dot's window where this takes 3 µs.
"""

import math

import numpy as np

from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import floats, helper, read_only, short_kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots import shading
from pbvs_ros.vision.dots.ellipse import of_sums
from pbvs_ros.vision.dots.region import nearest_above, trace

U, V = 0, 1  # centroid
UU, UV, VV = 2, 3, 4  # second moments about it
CONTRAST, GROUND = 5, 6  # grey levels, as if the blob were light
ROUGHNESS = 7  # area that disagrees with the best ellipse, over the blob's area
CLUTTER = 8  # share of the ring around the blob that is not ground
COLUMNS = 9
SEARCH, SIZE, THRESHOLD = 2, 3, 4  # the columns of a window, after its U and V

MIN_AREA = 7  # pixels
_MAX_ROUGHNESS = 0.06
_MAX_CLUTTER = 0.25
_GOOD_THRESHOLD = 0.04  # share of the contrast by which a threshold may miss the middle level


def measure_blobs(image: Array, light: bool, windows: Array, min_contrast: float) -> Array:
    """The blob in each window, or a row of NaN where there is no round one.

    A window is `u, v, search, size, threshold`: the blob has a pixel within `search` of (u, v)
    that is lighter than `threshold`, and reaches no further than `size` from that pixel.
    """
    blobs, invert = np.empty((len(windows), COLUMNS)), 0 if light else 255
    _measure_all(read_only(image), invert, floats(windows), float(min_contrast), blobs)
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


def semi_major(blobs: Array) -> Array:
    """Half the longest diameter of each blob, in pixels."""
    uu, uv, vv = blobs[:, UU], blobs[:, UV], blobs[:, VV]
    return 2 * np.sqrt((uu + vv) / 2 + np.hypot((uu - vv) / 2, uv))


@helper
def median(blobs: Array, column: int) -> float:
    """A column's median, by insertion sort. `np.median` would take seconds longer to compile."""
    ordered = np.empty(len(blobs))
    for n in range(len(blobs)):
        place = n
        while place and ordered[place - 1] > blobs[n, column]:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = blobs[n, column]
    count = len(ordered)
    return float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else math.nan


@short_kernel
def _measure_all(
    image: Array, invert: int, windows: Array, min_contrast: float, blobs: Array
) -> None:
    for i in range(len(windows)):
        blob = blobs[i]
        blob[U] = _prefetch(image, windows[i])  # kept, so that the reads are not optimised away
        if not (
            _measure(image, invert, windows[i], blob)
            and blob[CONTRAST] >= min_contrast
            and blob[ROUGHNESS] <= _MAX_ROUGHNESS
            and blob[CLUTTER] <= _MAX_CLUTTER
        ):
            for column in range(COLUMNS):
                blob[column] = math.nan


@helper
def _prefetch(image: Array, window: Array) -> float:
    """Read the middle of a window's rows, so that they come into the cache all at once."""
    u, v, reach, total = window[U], window[V], window[SIZE] / 2, 0.0
    if reach <= u < image.shape[1] - reach and reach <= v < image.shape[0] - reach:
        for y in range(int(v - reach), int(v + reach)):
            total += image[y, int(u - reach)] ^ image[y, int(u + reach)]
    return total


@helper
def _measure(image: Array, invert: int, window: Array, blob: Array) -> bool:
    """Fill in the row of the blob in a window. False if there is none."""
    u, v, search, size = window[U], window[V], window[SEARCH], window[SIZE]
    if not (0 <= u < image.shape[1] and 0 <= v < image.shape[0] and size + search < 1e4):
        return False
    threshold = window[THRESHOLD]
    x, y = nearest_above(image, invert, threshold, int(u + 0.5), int(v + 0.5), int(search))
    if x < 0:
        return False
    for _ in range(2):  # again, if the levels that are found call for another threshold
        region = trace(image, invert, threshold, x, y, int(size))
        if region[0] < MIN_AREA:
            return False
        rough = of_sums(region, float(x), float(y), 1 / 12)
        ground, contrast, blob[CLUTTER] = shading.levels(image, invert, rough)
        if contrast <= 1:
            return False
        if abs(ground + contrast / 2 - threshold) < _GOOD_THRESHOLD * contrast:
            break
        x, y, threshold = int(rough[U] + 0.5), int(rough[V] + 0.5), ground + contrast / 2
    sums, misfits = shading.grey_sums(image, invert, rough, ground, contrast)
    blob[U], blob[V], blob[UU], blob[UV], blob[VV] = of_sums(sums, rough[U], rough[V], 0.01)
    blob[GROUND], blob[CONTRAST], blob[ROUGHNESS] = ground, contrast, misfits / sums[0]
    return sums[0] >= 1
