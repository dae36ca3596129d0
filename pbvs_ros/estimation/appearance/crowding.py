"""How close the model's edges run to one another in the image.

The two edges of a face that is seen almost edge-on would both settle on the stronger one's step,
and so turn the model until the face vanished.
"""

import numpy as np
from numba import njit

from pbvs_ros.geometry.se3 import Array

_FAR = 16.0  # pixels


@njit(cache=True, nogil=True, error_model="numpy")
def clearances(samples: Array, pixels: Array, normals: Array, thickness: float) -> Array:
    """The pixels from each sample to the nearest parallel edge, up to `_FAR`.

    Edges within `thickness` metres of one another, like the rims of a sheet, count as one.
    """
    count, spacing = len(samples), 0.0
    for i in range(1, count):
        du, dv = pixels[i, 0] - pixels[i - 1, 0], pixels[i, 1] - pixels[i - 1, 1]
        spacing += min(np.sqrt(du * du + dv * dv), 10.0) / count
    gaps, u, v = np.full(count, _FAR), np.empty(count, np.float32), np.empty(count, np.float32)
    for i in range(count):
        u[i], v[i] = pixels[i, 0], pixels[i, 1]
    for i in range(count):
        nu, nv = normals[i, 0], normals[i, 1]
        for j in range(i):
            du, dv = u[j] - u[i], v[j] - v[i]
            if du * du + dv * dv > _FAR**2 or abs(nu * dv - nv * du) > 0.75 * spacing:
                continue
            if abs(nu * normals[j, 0] + nv * normals[j, 1]) < 0.85:
                continue
            square = along = length = 0.0
            for k in range(3):
                offset = samples[j, k] - samples[i, k]
                square, along = square + offset**2, along + offset * samples[i, 3 + k]
                length += samples[i, 3 + k] ** 2
            if square - along**2 / length > thickness**2:
                gap = abs(nu * du + nv * dv)
                gaps[i], gaps[j] = min(gaps[i], gap), min(gaps[j], gap)
    return gaps
