"""Following a dot target through an ordinary frame, compiled as a whole.

A frame is ordinary if every dot is where it should be and looks as it did. Its bounds are tighter
than `DotTracker`'s, which gets every other frame, untouched. It saves a pass over each dot by
taking the grey levels from the frame before.
"""

import math

import numpy as np

from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots import blobs as blob
from pbvs_ros.vision.dots.blobs import CONTRAST, GROUND, UU, UV, VV, U, V
from pbvs_ros.vision.following import MAX_LEAD, MIN_INTERVAL

RADIUS_GAIN = 0.1  # share of the way to a frame's radius that a dot's remembered one goes
_MAX_SIZE_RATIO, _MAX_SKEW, _MAX_LEVEL_CHANGE = 1.25, 0.25, 0.12
_MAX_CLUTTER = 0.1
_MAX_RADIUS = 500  # pixels
_CIRCLE = np.array([(math.cos(k * math.pi / 12), math.sin(k * math.pi / 12)) for k in range(25)])


@kernel
def follow_ordinary(
    image: Array,
    invert: int,
    lens: Array,
    model: Array,
    looks: Array,
    pose: Array,
    velocity: Array,
    age: float,
    min_contrast: float,
    max_error: float,
) -> tuple[bool, Array]:
    """Whether the frame was ordinary, and the dots' pixels. If so, the tracker's state is updated.

    A row of `model` is a dot's place and normal. `looks` is `DotWindows.looks`.
    """
    count, (height, width) = len(model), image.shape
    guess = kernels.plus(pose, velocity, min(age, MAX_LEAD))
    pixels, radii = np.empty((count, 2)), np.empty(count)
    for i in range(count):  # where the dots should be, and their radii in pixels
        x, y, z = kernels.place(guess, model[i, 0], model[i, 1], model[i, 2], 1.0)
        u, v = kernels.distort(lens, x / z, y / z)
        pixels[i, 0], pixels[i, 1], radii[i] = u, v, looks[i, 0] * max(lens[0], lens[1]) / z
        if not (0 < u < width - 1 and 0 < v < height - 1 and 0 < radii[i] < _MAX_RADIUS):
            return False, pixels
    blobs, table = np.empty((count, blob.COLUMNS)), np.empty((count, kernels.TABLE_COLUMNS))
    extent = 0.0
    for i in range(count):  # where they are
        nearest = math.inf
        for j in range(count):
            square = (pixels[i, 0] - pixels[j, 0]) ** 2 + (pixels[i, 1] - pixels[j, 1]) ** 2
            nearest = nearest if i == j else min(nearest, square)
            extent = max(extent, square)
        column, row = int(pixels[i, 0] + 0.5), int(pixels[i, 1] + 0.5)
        search = int(min(max(0.4 * math.sqrt(nearest) - radii[i], 0.0), 20 + 2 * radii[i]))
        blobs[i, GROUND], blobs[i, CONTRAST] = looks[i, 1], looks[i, 2]
        if not (
            _measure(image, invert, column, row, search, int(2.5 * radii[i] + 3), blobs[i])
            and blobs[i, CONTRAST] >= min_contrast
            and kernels.sight(lens, model[i], blobs[i, U], blobs[i, V], table[i])
        ):
            return False, pixels
    fit, _, _, worst = kernels.refine(table, kernels.identity(4), guess)
    if not worst <= max_error**2 * extent / 2:
        return False, pixels
    for i in range(count):  # their centres, and their radii in metres
        radii[i] = _centre(lens, fit, model[i], table[i], blobs[i], pixels[i])
        if not looks[i, 0] / _MAX_SIZE_RATIO < radii[i] < looks[i, 0] * _MAX_SIZE_RATIO:
            return False, pixels
    for i in range(count):
        looks[i, 0] += RADIUS_GAIN * (radii[i] - looks[i, 0])
        looks[i, 1], looks[i, 2] = blobs[i, GROUND], blobs[i, CONTRAST]
    step = kernels.minus(fit, pose)
    for i in range(6):
        velocity[i] = (velocity[i] + step[i] / max(age, MIN_INTERVAL)) / 2
    for i in range(3):
        for j in range(4):
            pose[i, j] = fit[i, j]
    return True, pixels


@kernel
def _measure(image: Array, invert: int, u: int, v: int, search: int, size: int, row: Array) -> bool:
    """Fill a row of a table of blobs, which comes with the last levels. False if in any doubt."""
    ground, contrast = row[GROUND], row[CONTRAST]
    x, y = blob.nearest_above(image, invert, u, v, search, ground + contrast / 2)
    if x < 0 or not blob.flood(image, invert, x, y, size, ground + contrast / 2, row):
        return False
    low, slope = ground + blob.SATURATION * contrast, 1 / ((1 - 2 * blob.SATURATION) * contrast)
    margin = blob.margin_of(row)
    left, right, top, bottom = blob.bounds(image, row, margin + blob.RING)
    n = sx = sy = sxx = sxy = syy = 0.0
    ring = ring_count = odd = core = core_count = 0
    for y in range(top, bottom):
        outer = _span(row, y, 1.0, margin + blob.RING)
        inner = _span(row, y, 1.0, margin)
        middle = _span(row, y, blob.CORE, 0.0)
        weight = first = second = 0.0
        for x in range(max(outer[0], left), min(outer[1], right)):
            level = image[y, x] ^ invert
            if inner[0] <= x < inner[1]:
                w = min(max((level - low) * slope, 0.0), 1.0)
                if middle[0] <= x < middle[1]:
                    w, core, core_count = 1.0, core + level, core_count + 1
                weight += w
                first += w * (x - left)
                second += w * (x - left) ** 2
            elif abs(level - ground) > blob.NOT_GROUND * contrast:
                odd += 1
            else:
                ring, ring_count = ring + level, ring_count + 1
        dy = y - top
        n, sx, sy = n + weight, sx + first, sy + weight * dy
        sxx, sxy, syy = sxx + second, sxy + first * dy, syy + weight * dy * dy
    if not (core_count and odd < _MAX_CLUTTER * ring_count):
        return False
    blob.store_moments(row, left, top, n, sx, sy, sxx + n / 100, sxy, syy + n / 100)
    row[GROUND], row[CONTRAST] = ring / ring_count, core / core_count - ring / ring_count
    # An ellipse has the most area for its moments; blur takes off about a pixel's worth of radius².
    ellipse = 4 * math.pi * math.sqrt(row[UU] * row[VV] - row[UV] ** 2)
    change = abs(row[GROUND] - ground) + abs(row[CONTRAST] - contrast)
    return change < _MAX_LEVEL_CHANGE * contrast and n > 0.99 * ellipse - 10


@kernel
def _span(row: Array, y: int, scale: float, margin: float) -> tuple[int, int]:
    """The columns of an image row inside the blob's ellipse, scaled and then widened."""
    uu, uv, vv = 4 * scale**2 * row[UU], 4 * scale**2 * row[UV], 4 * scale**2 * row[VV]
    root = math.sqrt(uu * vv - uv * uv)
    stretch = 2 * margin / math.sqrt(uu + vv + 2 * root)  # by the matrix's square root
    uu = uu + stretch * (uu + root) + margin**2
    uv = uv + stretch * uv
    vv = vv + stretch * (vv + root) + margin**2
    dy = y - row[V]
    square = (uu - uv * uv / vv) * (1 - dy * dy / vv)
    if square <= 0:
        return 0, 0
    middle, half = row[U] + uv / vv * dy, math.sqrt(square)
    return int(middle - half + 1), int(middle + half + 1)


@kernel
def _centre(lens: Array, pose: Array, model: Array, seen: Array, row: Array, pixel: Array) -> float:
    """`DotMatch.of` for one dot: fills its centre's pixel and returns its radius, or 0 if odd."""
    x, y, a, b, c, d = seen[3], seen[4], seen[5], seen[6], seen[7], seen[8]
    scale = 4 / (a * d - b * c) ** 2
    xx = scale * (d * d * row[UU] - 2 * b * d * row[UV] + b * b * row[VV])
    xy = scale * ((a * d + b * c) * row[UV] - c * d * row[UU] - a * b * row[VV])
    yy = scale * (c * c * row[UU] - 2 * a * c * row[UV] + a * a * row[VV])
    nx, ny, nz = kernels.place(pose, model[3], model[4], model[5], 0.0)
    p, q = nx - x * nz, ny - y * nz
    exx, exy, eyy = 1 + x * x - p * p, x * y - p * q, 1 + y * y - q * q
    root = math.sqrt(xx * yy - xy * xy)
    as_disc = (eyy * xx - 2 * exy * xy + exx * yy) / (2 * root * math.sqrt(exx * eyy - exy * exy))
    as_sphere, facing = (xx + yy) / (2 * root), nx * x + ny * y + nz
    if not (min(as_disc, as_sphere) < math.cosh(_MAX_SKEW) and facing < 0):
        return 0.0
    dx = dy = 0.0
    if as_disc <= as_sphere:
        dx, dy = -(xx * nx + xy * ny) / facing, -(xy * nx + yy * ny) / facing
    pixel[0], pixel[1] = row[U] + a * dx + b * dy, row[V] + c * dx + d * dy
    if lens[13]:  # it bends the ellipse, whose centroid is then not the image of its centre
        first = math.sqrt(xx)
        area = su = sv = last_u = last_v = 0.0
        for k in range(len(_CIRCLE)):
            cosine, sine = _CIRCLE[k, 0], _CIRCLE[k, 1]
            down = (xy * cosine + root * sine) / first
            u, v = kernels.distort(lens, x + first * cosine, y + down)
            u, v = u - row[U], v - row[V]
            cross = last_u * v - last_v * u
            area, su, sv = area + cross, su + cross * (u + last_u), sv + cross * (v + last_v)
            last_u, last_v = u, v
        pixel[0], pixel[1] = pixel[0] - su / (3 * area), pixel[1] - sv / (3 * area)
    depth = kernels.place(pose, model[0], model[1], model[2], 1.0)[2]
    return depth * math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy))
