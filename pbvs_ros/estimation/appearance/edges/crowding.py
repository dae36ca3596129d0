"""How close the model's edges run to one another in the image.

The two edges of a face that is seen almost edge-on would both settle on the stronger one's step,
and so turn the model until the face vanished.
"""

import math

import numpy as np

from pbvs_ros.estimation.appearance.edges.kinds import DETAIL, KIND
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_FAR = 16.0  # pixels


def clearances(samples: Array, pixels: Array, normals: Array, thickness: float) -> Array:
    """The pixels from each sample to the nearest parallel edge, up to `_FAR`.

    Edges within `thickness` metres of one another, like the rims of a sheet, count as one.
    Fine detail that is hardly longer than that, like the facets of a scan, crowds nothing.
    """
    gaps = np.full(len(samples), _FAR)
    _sweep(samples, pixels, normals, np.argsort(pixels[:, 0]), thickness, gaps)
    return gaps


@kernel
def _sweep(
    samples: Array, pixels: Array, normals: Array, order: Array, thickness: float, gaps: Array
) -> None:
    """Narrow the `gaps` by each pair of neighbours. `order` runs from left to right."""
    count = len(samples)
    spacing = 0.0
    for i in range(1, count):
        du, dv = pixels[i, 0] - pixels[i - 1, 0], pixels[i, 1] - pixels[i - 1, 1]
        spacing += min(math.sqrt(du * du + dv * dv), 10.0) / count
    us, vs = np.empty(count), np.empty(count)
    for i in range(count):
        us[i], vs[i] = pixels[order[i], 0], pixels[order[i], 1]
    start = 0
    for right in range(count):
        while us[right] - us[start] > _FAR:
            start += 1
        for left in range(np.uint64(start), np.uint64(right)):
            du, dv = us[right] - us[left], vs[right] - vs[left]
            if du * du + dv * dv > _FAR * _FAR:
                continue
            i, j = max(order[left], order[right]), min(order[left], order[right])
            nu, nv = normals[i, 0], normals[i, 1]
            if abs(nu * dv - nv * du) > 0.75 * spacing:
                continue
            if abs(nu * normals[j, 0] + nv * normals[j, 1]) < 0.85:
                continue
            square = along = length = 0.0
            for k in range(3):
                offset = samples[j, k] - samples[i, k]
                square += offset**2
                along += offset * samples[i, 3 + k]
                length += samples[i, 3 + k] ** 2
            if square - along**2 / length > thickness**2:
                gap = abs(nu * du + nv * dv)
                for crowded, other in ((i, j), (j, i)):
                    span = samples[other, 3] ** 2 + samples[other, 4] ** 2 + samples[other, 5] ** 2
                    if samples[other, KIND] != DETAIL or span > (2 * thickness) ** 2:
                        gaps[crowded] = min(gaps[crowded], gap)
