"""The photometric term: small patches of the surface against the image.

Each patch is compared after removing its mean and contrast, so gain, exposure and shading drop
out, and is weighted on its own, so an occluded one drops out too. The Jacobian is the template's
(the inverse compositional form), and so is computed once.
"""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.kernels import place
from pbvs_ros.geometry.se3 import Array

SIDE = 5
SIZE = SIDE * SIDE
MISFIT = 0.15  # pixels of a patch's error that are not the sensor's
UNLIKE = 0.35  # the share of a patch that no shift explains, at which it is something else


@dataclass(frozen=True, eq=False)
class Patches:
    """The patches of one pyramid level.

    A column of `samples[patch]` is a body point, its grey level (of zero mean and unit length over
    the patch), and its gradient along the patch's two principal axes. A row of `axes[patch]` is
    the shift along that axis for each component of a step, then the gradient's squared length.
    """

    level: int
    samples: Array
    axes: Array


@kernel
def reduce_patches(
    samples: Array, axes: Array, image: Array, projection: Array, noise: float, cutoff: float
) -> tuple[Array, int, int]:
    """`[H | b]` with `H · step = b`, how many patches match, and how many are in the image."""
    system = np.zeros((6, 7))
    matched = inside = 0
    greys = _sample(samples, image, projection)
    for p in range(len(samples)):
        total = square = like = first = second = 0.0
        for s in range(SIZE):
            grey = np.float64(greys[p, s])
            total += grey
            square += grey * grey
            like += grey * samples[p, 3, s]
            first += grey * samples[p, 4, s]
            second += grey * samples[p, 5, s]
        if not np.isfinite(total):
            continue
        inside += 1
        energy = square - total * total / SIZE
        if energy < 1 or like <= 0:
            continue
        explained = like**2 + first**2 / axes[p, 0, 6] + second**2 / axes[p, 1, 6]
        unlike = max(0.0, 1 - explained / energy)
        if unlike > UNLIKE:
            continue
        variance = max(noise / energy, unlike / 8)
        contrast = np.sqrt(energy)
        shifts = (first / (contrast * axes[p, 0, 6]), second / (contrast * axes[p, 1, 6]))
        spreads = (variance / axes[p, 0, 6] + MISFIT**2, variance / axes[p, 1, 6] + MISFIT**2)
        excess = shifts[0] ** 2 / (cutoff**2 + 9 * spreads[0])
        excess += shifts[1] ** 2 / (cutoff**2 + 9 * spreads[1])
        if excess >= 1:
            continue
        if like > 0.8 * contrast:
            matched += 1
        for axis in range(2):
            weight = ((1 - excess) * (1 - unlike / UNLIKE)) ** 2 / spreads[axis]
            for a in range(6):
                system[a, 6] -= weight * axes[p, axis, a] * shifts[axis]
                for b in range(6):
                    system[a, b] += weight * axes[p, axis, a] * axes[p, axis, b]
    return system, matched, inside


@kernel
def correlations(samples: Array, image: Array, projection: Array) -> Array:
    """Each patch's normalised correlation with the image; NaN outside it."""
    greys = _sample(samples, image, projection)
    values = np.empty(len(samples))
    for p in range(len(samples)):
        total = square = like = 0.0
        for s in range(SIZE):
            grey = np.float64(greys[p, s])
            total += grey
            square += grey * grey
            like += grey * samples[p, 3, s]
        values[p] = like / np.sqrt(square - total * total / SIZE + 1)
    return values


@kernel
def _sample(samples: Array, image: Array, projection: Array) -> Array:
    """The image's grey level at each body point; NaN for a patch that is not all in the image."""
    greys = np.empty((len(samples), SIZE), np.float32)
    us, vs = np.empty(SIZE), np.empty(SIZE)
    right = image.shape[1] - 1.0
    bottom = image.shape[0] - 1.0
    one = np.uint32(1)
    for p in range(len(samples)):
        is_inside = True
        for s in range(samples.shape[2]):
            x, y, z = place(projection, samples[p, 0, s], samples[p, 1, s], samples[p, 2, s], 1.0)
            near = 1 / z
            u, v = x * near, y * near
            is_inside &= (z > 0) & (u >= 0) & (u < right) & (v >= 0) & (v < bottom)
            us[s], vs[s] = u, v
        if not is_inside:
            for s in range(SIZE):
                greys[p, s] = np.nan
            continue
        for s in range(samples.shape[2]):
            i, j = np.uint32(vs[s]), np.uint32(us[s])
            a, b = np.float32(us[s] - j), np.float32(vs[s] - i)
            upper = image[i, j] + a * (image[i, j + one] - image[i, j])
            lower = image[i + one, j] + a * (image[i + one, j + one] - image[i + one, j])
            greys[p, s] = upper + b * (lower - upper)
    return greys
