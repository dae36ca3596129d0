"""The photometric term: small patches of the surface against the image.

Each patch is compared after removing its mean and contrast, so gain, exposure and shading drop
out, and is weighted on its own, so an occluded one drops out too. The Jacobian is the template's
(the inverse compositional form), and so is computed once.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from pbvs_ros.geometry.se3 import Array

SIDE = 5
SIZE = SIDE * SIDE
MISFIT = 0.15  # pixels of a patch's error that are not the sensor's
UNLIKE = 0.35  # the share of a patch that no shift explains, at which it is something else


@dataclass(frozen=True, eq=False)
class Patches:
    """The patches of one pyramid level.

    A row of `samples[patch]` is a body point, its grey level (of zero mean and unit length over
    the patch), and its gradient along the patch's two principal axes. A row of `axes[patch]` is
    the shift along that axis for each component of a step, then the gradient's squared length.
    """

    level: int
    samples: Array
    axes: Array


@njit(cache=True, nogil=True, error_model="numpy")
def reduce_patches(
    samples: Array, axes: Array, image: Array, projection: Array, noise: float, cutoff: float
) -> tuple[Array, int, int]:
    """`[H | b]` with `H · step = b`, how many patches match, and how many are in the image."""
    system, matched, inside, one = np.zeros((6, 7)), 0, 0, np.uint64(1)
    m = projection
    for p in range(len(samples)):
        total = square = like = first = second = 0.0
        for s in range(SIZE):
            x, y, z = samples[p, s, 0], samples[p, s, 1], samples[p, s, 2]
            w = 1 / (m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3])
            u = (m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3]) * w
            v = (m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3]) * w
            if not (w > 0 and 0 <= u < image.shape[1] - 1 and 0 <= v < image.shape[0] - 1):
                total = np.nan
                break
            i, j = np.uint64(v), np.uint64(u)
            upper = image[i, j] + (u - j) * (image[i, j + one] - image[i, j])
            lower = image[i + one, j] + (u - j) * (image[i + one, j + one] - image[i + one, j])
            grey = upper + (v - i) * (lower - upper)
            total, square = total + grey, square + grey * grey
            like += grey * samples[p, s, 3]
            first, second = first + grey * samples[p, s, 4], second + grey * samples[p, s, 5]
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
        variance, contrast = max(noise / energy, unlike / 8), np.sqrt(energy)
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
