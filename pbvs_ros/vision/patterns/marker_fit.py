"""A marker's corners, refined by fitting its whole pattern to the image.

Its outer edges alone are biased. Gamma moves every edge towards the dark side, which makes the
marker look further away. On a small marker, blur also mixes each edge with the cells behind it,
which looks like a tilt. A model of the blurred cells and of the tone curve has neither fault.

Places on the marker are in cells. In the kernels a pixel is the complex number u + iv.
"""

import math

import numpy as np
from numba import njit

from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.patterns import homography

_OFFSETS = (-1.6, -0.55, 0.55, 1.6)  # pixels from each cell's border at which grey is sampled
_STEPS, _SETTLED, _FIRST_BLUR = 5, 0.02, 1.0  # the last two in pixels
_LARGE = 4.5  # pixels in a cell, from which the edges alone give the better shape
_SHAPE, _BLURS, _UNKNOWNS = 8, 10, 15  # where these end; the rest are of the light and the tone
_MAX_SHIFT, _MAX_MISFIT = 1.0, 0.12  # pixels, and a share of the contrast, for a fit to count


def fit_markers(image: Array, camera: Camera, corners: Array, cells: Array) -> Array:
    """Better `corners`, n×4×2, from ones that are nearly right. A bad fit changes none."""
    rays = camera.rays(corners.reshape(-1, 2)).view(complex).reshape(-1, 4)
    thirds = np.array([_lattice(own) for own in rays]).view(float).reshape(-1, 2)
    lattices = np.ascontiguousarray(camera.pixels(thirds)).view(complex).reshape(-1, 4, 4)
    shifts = np.array([_fit(image, *marker) for marker in zip(lattices, cells, strict=True)])
    return np.asarray(corners + shifts.view(float).reshape(-1, 4, 2))


@kernel
def _fit(image: Array, lattice: Array, dark: Array) -> Array:
    """The corners' shifts, by Gauss-Newton on a warp, the blur along each axis, and the tone curve.

    `lattice` is where the lens puts the thirds of the marker.
    """
    start = np.array([lattice[0, 0], lattice[0, 3], lattice[3, 3], lattice[3, 0]])
    side, corners = len(dark), start
    width = abs(corners[1] + corners[2] - corners[0] - corners[3]) / (2 * side)
    height = abs(corners[2] + corners[3] - corners[0] - corners[1]) / (2 * side)
    xs, ys = _samples(side, width), _samples(side, height)
    blurs, tone = np.array([_FIRST_BLUR / width, _FIRST_BLUR / height]), np.zeros(5)
    bends, misfit = _bicubic(lattice - _lattice(start), xs / side, ys / side), math.inf
    for step in range(_STEPS):
        greys = _greys(image, corners, bends, xs / side, ys / side)
        if step == 0:
            tone[0], tone[1] = np.nanmin(greys), np.nanmax(greys) - np.nanmin(greys)
        system, misfit = _normal_equations(greys, dark, xs, ys, blurs, tone, misfit)
        change = _solve(system)
        for k in range(5):
            tone[k] += change[_BLURS + k]
        for k in range(2):
            blurs[k] *= min(max(1 + change[_SHAPE + k], 0.6), 1.6)
        moved, most = corners.copy(), 0.0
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
    shifts = corners - start
    is_good = np.abs(shifts).max() < _MAX_SHIFT and misfit < _MAX_MISFIT * tone[1]
    detail = min(max(2 - min(width, height) / _LARGE, 0.0), 1.0)
    if not is_good:
        return np.zeros(4, np.complex128)
    return detail * shifts + (1 - detail) * _swelling(start, shifts)


@njit(cache=True, error_model="numpy")
def _swelling(corners: Array, shifts: Array) -> Array:
    """The part of the corners' shifts that moves all four edges outwards alike."""
    outwards, mean = np.empty(4, np.complex128), 0.0
    for k in range(4):
        before, after = corners[k] - corners[k - 1], corners[k] - corners[(k + 1) % 4]
        before, after = before / abs(before), after / abs(after)
        outwards[k] = (before + after) / abs((before.conjugate() * after).imag)
        mean += (shifts[k] / outwards[k]).real / 4
    return outwards * mean


@njit(cache=True)
def _samples(side: int, cell: float) -> Array:
    """Round each border, and in the middle of each cell. The margin may be only a cell wide."""
    places, scale = np.empty(5 * side + 4), min(1 / cell, 0.2)
    for k in range(len(places)):
        places[k] = k // 5 + (_OFFSETS[k % 5] * scale if k % 5 < 4 else 0.5)
    return places


@kernel
def _lattice(corners: Array) -> Array:
    lattice = np.empty((4, 4), np.complex128)
    for k in range(16):
        lattice[k // 4, k % 4] = homography.place(corners, k % 4 / 3, k // 4 / 3)
    return lattice


@njit(cache=True, error_model="numpy")
def _bicubic(lattice: Array, xs: Array, ys: Array) -> Array:
    """Lagrange's interpolation between the thirds of the unit square."""
    across, down = _cubic_weights(xs), _cubic_weights(ys)
    values = np.zeros((len(ys), len(xs)), np.complex128)
    for i in range(len(ys)):
        for b in range(4):
            column = 0j
            for a in range(4):
                column += down[a, i] * lattice[a, b]
            for j in range(len(xs)):
                values[i, j] += across[b, j] * column
    return values


@njit(cache=True)
def _cubic_weights(places: Array) -> Array:
    weights = np.ones((4, len(places)))
    for a in range(4):
        for b in range(4):
            for j in range(len(places) * (a != b)):
                weights[a, j] *= (3 * places[j] - b) / (a - b)
    return weights


@kernel
def _greys(image: Array, corners: Array, bends: Array, xs: Array, ys: Array) -> Array:
    """The image at these places of the unit square; NaN beyond its border."""
    greys, (rows, columns) = np.full((len(ys), len(xs)), math.nan), image.shape
    for i, y in enumerate(ys):
        for j, x in enumerate(xs):
            at = homography.place(corners, x, y) + bends[i, j]
            if 0 <= at.real < columns - 1 and 0 <= at.imag < rows - 1:
                u, v = int(at.real), int(at.imag)
                a, b = at.real - u, at.imag - v
                upper = (1 - a) * image[v, u] + a * image[v, u + 1]
                greys[i, j] = (1 - b) * upper + b * (
                    (1 - a) * image[v + 1, u] + a * image[v + 1, u + 1]
                )
    return greys


@njit(cache=True, error_model="numpy")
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


@njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _normal_equations(
    greys: Array, dark: Array, xs: Array, ys: Array, blurs: Array, tone: Array, misfit: float
) -> tuple[Array, float]:
    """`[JᵀJ, Jᵀr]`, and the RMS residual. Samples far beyond the last `misfit` count less."""
    side = len(dark)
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


@njit(cache=True, error_model="numpy")
def _solve(system: Array) -> Array:
    """Gauss-Jordan, slightly damped, so that what the samples do not show stays as it is."""
    for k in range(_UNKNOWNS):
        system[k, k] += 1e-6 * system[k, k] + 1e-3
    for k in range(_UNKNOWNS):
        for i in range(_UNKNOWNS):
            factor = system[i, k] / system[k, k] * (i != k)
            for j in range(k, _UNKNOWNS + 1):
                system[i, j] -= factor * system[k, j]
    return np.array([system[k, _UNKNOWNS] / system[k, k] for k in range(_UNKNOWNS)])
