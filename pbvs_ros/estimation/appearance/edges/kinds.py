"""Which of the mesh's edges an image can be expected to show.

Most edges of a scanned, ribbed or threaded part bound facets of a pixel or two, and blur away.
Counting them would make the right pose look no better than clutter.
"""

import math

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array

LENGTH = 7  # the column of a sample that holds the pixels of edge that it stands for
KIND = 6  # the column of a sample that holds one of these:
OUTLINE = 0  # between the object and what is behind it
INNER = 1  # between two broad surfaces of the object
DETAIL = 2  # too fine to be relied on

_NEAR, _FAR = 1.5, 3.5  # pixels to either side of an edge at which the rendering is read
_SMOOTH = math.cos(math.radians(25))
_JUMP = 6.0  # a difference of depth, in pixels' widths, that parts two parallel surfaces


@kernel
def classify(
    samples: Array, pixels: Array, normals: Array, seen: Array, planes: Array, pixel_width: float
) -> None:
    """Set each sample's kind, and direct those of the outline so that their normals point out."""
    faces = np.empty((2, 4), np.int64)  # on each side: near, far, and to the left and the right
    for i in range(len(samples)):
        nu, nv = normals[i, 0], normals[i, 1]
        for side in range(2):
            for k in range(4):
                across = (2 * side - 1) * (_NEAR, _FAR, 2.0, 2.0)[k]
                along = (0.0, 0.0, -1.5, 1.5)[k]
                u = int(pixels[i, 0] + across * nu + along * nv + 0.5)
                v = int(pixels[i, 1] + across * nv - along * nu + 0.5)
                faces[side, k] = seen[
                    min(max(v, 0), seen.shape[0] - 1), min(max(u, 0), seen.shape[1] - 1)
                ]
        samples[i, KIND] = DETAIL
        back = max(faces[0, 0], faces[0, 1], faces[0, 2], faces[0, 3])
        front = max(faces[1, 0], faces[1, 1], faces[1, 2], faces[1, 3])
        if back < 0 or front < 0:
            samples[i, KIND] = OUTLINE
            if back < 0:
                for k in range(3, 6):
                    samples[i, k] = -samples[i, k]
        elif _is_broad(planes, faces[0]) and _is_broad(planes, faces[1]):
            a, b = faces[0, 0], faces[1, 0]
            cosine = _cosine(planes, a, b)
            jump = planes[a, 3] - planes[b, 3] * (1.0 if cosine > 0 else -1.0)
            if abs(cosine) < _SMOOTH or abs(jump) > _JUMP * pixel_width:
                samples[i, KIND] = INNER


@helper
def _is_broad(planes: Array, faces: Array) -> bool:
    for k in range(4):
        if faces[k] < 0 or abs(_cosine(planes, faces[0], faces[k])) < _SMOOTH:
            return False
    return True


@helper
def _cosine(planes: Array, a: int, b: int) -> float:
    return planes[a, 0] * planes[b, 0] + planes[a, 1] * planes[b, 1] + planes[a, 2] * planes[b, 2]
