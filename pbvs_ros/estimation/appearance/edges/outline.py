"""Points on the outline and the creases that a camera sees."""

import math

import numpy as np

from pbvs_ros.estimation.appearance.edges.kinds import DETAIL, KIND, LENGTH, classify
from pbvs_ros.estimation.appearance.images.window import NEAR
from pbvs_ros.estimation.appearance.model import Model, viewpoint
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.kernels import place
from pbvs_ros.geometry.se3 import Array

_SPACING = 3.0  # pixels
_MOST = 20_000


def visible_edges(
    model: Model, camera_M_body: Array, pinhole: Array, seen: Array, count: int
) -> Array:
    """At most `count` rows of a body point, its edge's direction, its kind and its length.

    `seen` is the rendering. Fine detail gets the rows that the other kinds leave, up to a third.
    """
    eye = viewpoint(camera_M_body)
    edges = model.edges.compress(_are_showing(model.vertices, model.edges, eye), axis=0)
    scene = model.vertices, edges, model.planes, camera_M_body, eye, pinhole, seen
    samples = np.empty((_MOST, 8))
    spacing = _SPACING
    while (found := _sample(*scene, spacing, samples)) == _MOST:
        spacing *= 4
    samples = samples[:found]
    pixels, normals = project_edges(samples, camera_M_body, pinhole)
    classify(samples, pixels, normals, seen, model.planes, abs(camera_M_body[2, 3]) / pinhole[0])
    return _thin(samples, count, spacing)


@kernel
def _thin(samples: Array, count: int, spacing: float) -> Array:
    fine = 0
    for i in range(len(samples)):
        fine += samples[i, KIND] == DETAIL
    broad = len(samples) - fine
    share = min(count / max(len(samples), 1), 1.0)
    fine_share = min(share, 0.5 * min(broad, count) / max(fine, 1))
    broad_share = min((count - fine_share * fine) / max(broad, 1), 1.0)
    kept, due = 0, np.full(2, 0.5)
    rows = np.empty((count + 2, samples.shape[1]))
    for i in range(len(samples)):
        group = int(samples[i, KIND] == DETAIL)
        due[group] += fine_share if group else broad_share
        if due[group] >= 1:
            due[group] -= 1
            for k in range(samples.shape[1]):
                rows[kept, k] = samples[i, k]
            rows[kept, LENGTH] = spacing / (fine_share if group else broad_share)
            kept += 1
    return rows[:kept]


@kernel
def project_edges(samples: Array, camera_M_body: Array, pinhole: Array) -> tuple[Array, Array]:
    """The samples' pixels, and unit normals to their edges there."""
    pixels, normals = np.empty((len(samples), 2)), np.empty((len(samples), 2))
    for i in range(len(samples)):
        x, y, z = place(camera_M_body, samples[i, 0], samples[i, 1], samples[i, 2], 1.0)
        dx, dy, dz = place(camera_M_body, samples[i, 3], samples[i, 4], samples[i, 5], 0.0)
        a, b = x / max(z, 1e-6), y / max(z, 1e-6)
        du, dv = pinhole[0] * (dx - a * dz), pinhole[1] * (dy - b * dz)
        length = math.sqrt(du * du + dv * dv) + 1e-30
        pixels[i, 0], pixels[i, 1] = pinhole[0] * a + pinhole[2], pinhole[1] * b + pinhole[3]
        normals[i, 0], normals[i, 1] = dv / length, -du / length
    return pixels, normals


@kernel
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


@kernel
def _sample(
    vertices: Array,
    edges: Array,
    planes: Array,
    camera_M_body: Array,
    eye: Array,
    pinhole: Array,
    seen: Array,
    spacing: float,
    samples: Array,
) -> int:
    """Fill `samples` with the visible points, `spacing` pixels apart. Returns how many."""
    fx, fy, cx, cy = pinhole[0], pinhole[1], pinhole[2], pinhole[3]
    found = 0
    for i in range(len(edges)):
        a, b = edges[i, 0], edges[i, 1]
        xa, ya, za = place(camera_M_body, vertices[a, 0], vertices[a, 1], vertices[a, 2], 1.0)
        xb, yb, zb = place(camera_M_body, vertices[b, 0], vertices[b, 1], vertices[b, 2], 1.0)
        du = fx * (xb / max(zb, NEAR) - xa / max(za, NEAR))
        dv = fy * (yb / max(zb, NEAR) - ya / max(za, NEAR))
        count = min(math.sqrt(du * du + dv * dv) / spacing, 2000.0)
        index = (0.618034 * a + 0.414214 * b + 0.5) % 1.0  # short edges get their share
        while index < count:
            t = index / count
            index += 1.0
            z = za + t * (zb - za)
            u, v = fx * (xa + t * (xb - xa)) / z + cx, fy * (ya + t * (yb - ya)) / z + cy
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
                if face < 0 or not 0 < gap / along < 1 - 1 / fx:
                    found += 1
                    break
            if found == len(samples):
                return found
    return found
