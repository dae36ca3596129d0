"""A marker's corners, refined by fitting its whole pattern to the image.

Its outer edges alone are biased. Gamma moves every edge towards the dark side, which makes the
marker look further away. On a small marker, blur also mixes each edge with the cells behind it,
which looks like a tilt. A model of the blurred cells and of the tone curve has neither fault.

Places on the marker are in cells. In the kernels a pixel is the complex number u + iv.
"""

import math
from functools import partial

import numpy as np

from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import floats, helper, kernel, short_kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.patterns import homography

_OFFSETS = (-1.6, -0.55, 0.55, 1.6)  # pixels from each cell's border at which grey is sampled
_STEPS, _SETTLED, _FIRST_BLUR = 5, 0.02, 1.0  # the last two in pixels
_LARGE = 4.5  # pixels in a cell, from which the edges alone give the better shape
_SHAPE, _BLURS, _UNKNOWNS = 8, 10, 15  # where these end; the rest are of the light and the tone
_MAX_SHIFT, _MAX_MISFIT = 1.0, 0.12  # pixels, and a share of the contrast, for a fit to count


def fit_markers(image: Array, camera: Camera, corners: Array, cells: Array) -> Array:
    """Better `corners`, n×4×2, from ones that are nearly right. A bad fit changes none."""
    rays = kernels.rays_of(camera.lens, floats(corners).reshape(-1, 2)).view(complex).reshape(-1, 4)
    found = np.array(corners, float, order="C").view(complex).reshape(-1, 4)
    for own, own_rays, dark in zip(found, rays, cells, strict=True):
        _fit(image, _bends(camera.lens, own, own_rays), dark, own)
    return found.view(float).reshape(-1, 4, 2)


@short_kernel
def _bends(lens: Array, corners: Array, rays: Array) -> Array:
    """How far the lens moves each of the 4×4 thirds of the marker from a homography's place."""
    bends = np.empty((4, 4), np.complex128)
    for i in range(4):
        for j in range(4):
            ray = homography.place(rays, j / 3, i / 3)
            u, v = kernels.distort(lens, ray.real, ray.imag)
            bends[i, j] = complex(u, v) - homography.place(corners, j / 3, i / 3)
    return bends


@short_kernel
def _fit(image: Array, lattice: Array, dark: Array, start: Array) -> None:
    """Gauss-Newton on a warp, the blur along each axis and the tone curve. It moves `start`.

    `lattice` is what `_bends` gives.
    """
    side, corners = len(dark), start
    width = abs(corners[1] + corners[2] - corners[0] - corners[3]) / (2 * side)
    height = abs(corners[2] + corners[3] - corners[0] - corners[1]) / (2 * side)
    xs, ys, blurs, tone = _samples(side, width), _samples(side, height), np.empty(2), np.zeros(5)
    blurs[0], blurs[1] = _FIRST_BLUR / width, _FIRST_BLUR / height
    bends, misfit = _bicubic(lattice, xs, ys, side), math.inf
    for step in range(_STEPS):
        greys = _greys(image, corners, bends, (xs, ys), side)
        if step == 0:
            tone[0], tone[1] = _darkest_and_range(greys)
        system, misfit = _normal_equations(greys, dark, (xs, ys), blurs, tone, misfit)
        for k in range(_UNKNOWNS):  # damped, so that what the samples do not show stays as it is
            system[k, k] += 1e-6 * system[k, k] + 1e-3
        change = kernels.solve(system)
        for k in range(5):
            tone[k] += change[_BLURS + k]
        for k in range(2):
            blurs[k] *= min(max(1 + change[_SHAPE + k], 0.6), 1.6)
        moved, most = np.empty(4, np.complex128), 0.0
        for k in range(4):
            x, y = (k == 1 or k == 2) - 0.5, (k >= 2) - 0.5
            keystone = change[6] * x + change[7] * y
            dx = change[0] + change[1] * x + change[2] * y + x * keystone
            dy = change[3] + change[4] * x + change[5] * y + y * keystone
            moved[k] = homography.place(corners, x + 0.5 + dx / side, y + 0.5 + dy / side)
            most = max(most, abs(moved[k] - corners[k]))
        corners = moved
        if step and most < _SETTLED:
            break
    if misfit < _MAX_MISFIT * tone[1]:
        _adopt(start, corners, min(max(2 - min(width, height) / _LARGE, 0.0), 1.0))


@helper
def _adopt(corners: Array, fitted: Array, detail: float) -> None:
    """Move the corners towards `fitted` ones, unless those are far off.

    The part of the move that takes all four edges outwards alike is made in full, and of the rest
    the share `detail`.
    """
    outwards, swelling = np.empty(4, np.complex128), 0.0
    for k in range(4):
        if not abs(fitted[k] - corners[k]) < _MAX_SHIFT:
            return
        before, after = corners[k] - corners[k - 1], corners[k] - corners[(k + 1) % 4]
        before, after = before * (1 / abs(before)), after * (1 / abs(after))
        outwards[k] = out = (before + after) * (1 / abs((before.conjugate() * after).imag))
        swelling += ((fitted[k] - corners[k]) * out.conjugate()).real / (4 * abs(out) * abs(out))
    for k in range(4):
        corners[k] += detail * (fitted[k] - corners[k]) + (1 - detail) * swelling * outwards[k]


@helper
def _darkest_and_range(greys: Array) -> tuple[float, float]:
    darkest, lightest = math.inf, -math.inf
    for i in range(greys.shape[0]):
        for j in range(greys.shape[1]):
            darkest = greys[i, j] if greys[i, j] < darkest else darkest  # which passes over NaN
            lightest = greys[i, j] if greys[i, j] > lightest else lightest
    return darkest, lightest - darkest


@helper
def _samples(side: int, cell: float) -> Array:
    """Round each border, and in the middle of each cell. The margin may be only a cell wide."""
    places, scale = np.empty(5 * side + 4), min(1 / cell, 0.2)
    for k in range(len(places)):
        places[k] = k // 5 + (_OFFSETS[k % 5] * scale if k % 5 < 4 else 0.5)
    return places


@helper
def _bicubic(lattice: Array, xs: Array, ys: Array, side: int) -> Array:
    """Lagrange's interpolation between the thirds of the marker."""
    across, down = _cubic_weights(xs, side), _cubic_weights(ys, side)
    values = np.zeros((len(ys), len(xs)), np.complex128)
    for i in range(len(ys)):
        for b in range(4):
            column = 0j
            for a in range(4):
                column += down[a, i] * lattice[a, b]
            for j in range(len(xs)):
                values[i, j] += across[b, j] * column
    return values


@helper
def _cubic_weights(places: Array, side: int) -> Array:
    weights = np.empty((4, len(places)))
    for j in range(len(places)):
        t = 3 * places[j] / side
        weights[0, j], weights[1, j] = (1 - t) * (t - 2) * (t - 3) / 6, t * (t - 2) * (t - 3) / 2
        weights[2, j], weights[3, j] = t * (1 - t) * (t - 3) / 2, t * (t - 1) * (t - 2) / 6
    return weights


@helper
def _greys(
    image: Array, corners: Array, bends: Array, grid: tuple[Array, Array], side: int
) -> Array:
    """The image at the grid's xs and ys on the marker; NaN beyond its border."""
    (xs, ys), (rows, columns) = grid, image.shape
    greys = np.empty((len(ys), len(xs)))
    for i in range(len(ys)):
        for j in range(len(xs)):
            at = homography.place(corners, xs[j] / side, ys[i] / side) + bends[i, j]
            greys[i, j] = math.nan
            if 0 <= at.real < columns - 1 and 0 <= at.imag < rows - 1:
                u, v = int(at.real), int(at.imag)
                a, b = at.real - u, at.imag - v
                upper = (1 - a) * image[v, u] + a * image[v, u + 1]
                greys[i, j] = (1 - b) * upper + b * (
                    (1 - a) * image[v + 1, u] + a * image[v + 1, u + 1]
                )
    return greys


@helper
def _coverage(places: Array, side: int, blur: float) -> Array:
    """Each cell's share of each blurred place; and its derivatives by shift and by log blur."""
    shares = np.zeros((3, len(places), side))
    for i, place in enumerate(places):
        for border in range(side + 1):
            z = (place - border) / blur
            beyond = 0.5 + 0.5 * math.erf(z / math.sqrt(2)) if abs(z) < 5 else 1.0 * (z > 0)
            density = math.exp(-z * z / 2) / math.sqrt(math.tau) if abs(z) < 5 else 0.0
            for kind, value in enumerate((beyond, -density / blur, -density * z)):
                if border < side:
                    shares[kind, i, border] += value
                if border > 0:
                    shares[kind, i, border - 1] -= value
    return shares


@partial(kernel, nogil=False, fastmath={"reassoc", "contract"})
def _normal_equations(
    greys: Array, dark: Array, grid: tuple[Array, Array], blurs: Array, tone: Array, misfit: float
) -> tuple[Array, float]:
    """`[JᵀJ, Jᵀr]`, and the RMS residual. Samples far beyond the last `misfit` count less."""
    (xs, ys), side = grid, len(dark)
    across, down = _coverage(xs, side, blurs[0]), _coverage(ys, side, blurs[1])
    rows, count, total = np.zeros((_UNKNOWNS + 1, greys.size)), 0, 0.0
    for i in range(len(ys)):
        ink = np.zeros((3, side))
        for kind in range(3):
            for a in range(side):
                for b in range(side):
                    ink[kind, b] += down[kind, i, a] * dark[a, b]
        for j in range(len(xs)):
            if math.isnan(greys[i, j]):
                continue
            light, by_x, by_y, wider, taller = 1.0, 0.0, 0.0, 0.0, 0.0
            for b in range(side):
                light -= ink[0, b] * across[0, j, b]
                by_x, wider = (
                    by_x - ink[0, b] * across[1, j, b],
                    wider - ink[0, b] * across[2, j, b],
                )
                by_y, taller = (
                    by_y - ink[1, b] * across[0, j, b],
                    taller - ink[2, b] * across[0, j, b],
                )
            x, y = xs[j] / side - 0.5, ys[i] / side - 0.5
            contrast = tone[1] + tone[3] * x + tone[4] * y
            residual = greys[i, j] - tone[0] - light * (contrast + tone[2] * (1 - light))
            slope = contrast + tone[2] * (1 - 2 * light)
            gx, gy = slope * by_x, slope * by_y
            radial = gx * x + gy * y
            warp = gx, gx * x, gx * y, gy, gy * x, gy * y, radial * x, radial * y
            rest = (
                slope * wider,
                slope * taller,
                1.0,
                light,
                light * (1 - light),
                light * x,
                light * y,
            )
            weight = min(1.0, 3 * misfit / (abs(residual) + 1e-9))
            for k, value in enumerate((*warp, *rest, residual)):
                rows[k, count] = weight * value
            count, total = count + 1, total + residual * residual
    system = np.zeros((_UNKNOWNS, _UNKNOWNS + 1))
    for a in range(_UNKNOWNS):
        for b in range(a, _UNKNOWNS + 1):
            product = 0.0
            for n in range(count):
                product += rows[a, n] * rows[b, n]
            system[a, b] = product
            if b < _UNKNOWNS:
                system[b, a] = product
    return system, math.sqrt(total / max(count, 1))
