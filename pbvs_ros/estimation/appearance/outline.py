"""Points on the outline and the creases that a camera sees."""

import numpy as np
from numba import njit

from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.estimation.appearance.window import NEAR
from pbvs_ros.geometry.se3 import Array

_SPACING = 3.0  # pixels
_MOST = 20_000


def visible_edges(
    model: Model, camera_M_body: Array, pinhole: Array, seen: Array, count: int
) -> Array:
    """At most `count` rows of a body point and its edge's direction. `seen` is the rendering."""
    samples = np.empty((_MOST, 6))
    eye = -camera_M_body[:3, 3] @ camera_M_body[:3, :3]
    edges = model.edges[_are_showing(model.vertices, model.edges, eye)]
    projection = pinhole[:2, None] * camera_M_body[:2] + pinhole[2:, None] * camera_M_body[2]
    projection = np.vstack([projection, camera_M_body[2]])
    spacing, slack = _SPACING, 1 / pinhole[0]
    while True:
        found = _sample(
            model.vertices, edges, model.planes, projection, eye, seen, spacing, slack, samples
        )
        if found < _MOST:
            return samples[np.linspace(0, found - 1, min(found, count)).astype(int)]
        spacing *= 4


@njit(cache=True, nogil=True, error_model="numpy")
def _are_showing(vertices: Array, edges: Array, eye: Array) -> Array:
    """An edge is on the outline when both its faces lie to one side of it, as the eye sees it."""
    showing = np.empty(len(edges), np.bool_)
    for i in range(len(edges)):
        a, b, c, d = edges[i, 0], edges[i, 1], edges[i, 2], edges[i, 3]
        left = right = 0.0
        for x, y, z in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            normal = (vertices[a, y] - eye[y]) * (vertices[b, z] - eye[z])
            normal -= (vertices[a, z] - eye[z]) * (vertices[b, y] - eye[y])
            left += normal * (vertices[c, x] - eye[x])
            right += normal * (vertices[d, x] - eye[x])
        showing[i] = d < 0 or left * right > 0
    return showing


@njit(cache=True, nogil=True, error_model="numpy")
def _sample(
    vertices: Array,
    edges: Array,
    planes: Array,
    projection: Array,
    eye: Array,
    seen: Array,
    spacing: float,
    slack: float,
    samples: Array,
) -> int:
    found, ends = 0, np.empty((2, 3))
    for i in range(len(edges)):
        a, b = edges[i, 0], edges[i, 1]
        for end in range(2):
            for k in range(3):
                ends[end, k] = projection[k, 3]
                for j in range(3):
                    ends[end, k] += projection[k, j] * vertices[edges[i, end], j]
        za, zb = max(ends[0, 2], NEAR), max(ends[1, 2], NEAR)
        du, dv = ends[1, 0] / zb - ends[0, 0] / za, ends[1, 1] / zb - ends[0, 1] / za
        count = min(np.sqrt(du * du + dv * dv) / spacing, 2000.0)
        place = (0.618034 * a + 0.414214 * b + 0.5) % 1.0  # short edges get their share
        while place < count:
            t = place / count
            place += 1.0
            z = ends[0, 2] + t * (ends[1, 2] - ends[0, 2])
            u = (ends[0, 0] + t * (ends[1, 0] - ends[0, 0])) / z
            v = (ends[0, 1] + t * (ends[1, 1] - ends[0, 1])) / z
            if not (z > NEAR and 2 <= u < seen.shape[1] - 3 and 2 <= v < seen.shape[0] - 3):
                continue
            for k in range(3):
                samples[found, 3 + k] = vertices[b, k] - vertices[a, k]
                samples[found, k] = vertices[a, k] + t * samples[found, 3 + k]
            # It is visible if the face at one of the four pixels around it does not cover it.
            for corner in range(4):
                face = seen[int(v) + corner // 2, int(u) + corner % 2]
                gap, along = planes[face, 3], 0.0
                for k in range(3):
                    gap -= planes[face, k] * eye[k]
                    along += planes[face, k] * (samples[found, k] - eye[k])
                if face < 0 or not 0 < gap / along < 1 - slack:
                    found += 1
                    break
            if found == len(samples):
                return found
    return found
