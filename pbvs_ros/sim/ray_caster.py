"""Rays against triangles, through a tree of boxes, shaded by one lamp that casts shadows."""

import numpy as np
from numba import njit

from pbvs_ros.geometry.se3 import Array

LEAF = 4  # triangles in a leaf
_AMBIENT, _FILL, _LAMP, _GLOSS = 0.25, 0.2, 0.6, 25.0


def build_tree(corners: Array) -> tuple[Array, Array]:
    """An order of the n×3×3 triangles, and a heap of boxes: node i has children 2i and 2i + 1.

    The order repeats triangles to fill the leaves.
    """
    depth = max(0, int(np.ceil(np.log2(len(corners) / LEAF))))
    order = np.linspace(0, len(corners) - 1, LEAF << depth).round().astype(int)
    centres, boxes = corners.mean(axis=1), [np.zeros((1, 6))]
    low, high = corners.min(axis=1), corners.max(axis=1)
    for level in range(depth + 1):
        groups = order.reshape(1 << level, -1)
        boxes.append(np.hstack([low[groups].min(axis=1) - 1e-9, high[groups].max(axis=1) + 1e-9]))
        longest = np.ptp(centres[groups], axis=1).argmax(axis=1)
        order = np.take_along_axis(groups, centres[groups, longest[:, None]].argsort(), 1).ravel()
    return order, np.vstack(boxes)


@njit(cache=True, nogil=True, error_model="numpy")
def cast(triangles: Array, boxes: Array, rays: Array, target_M_camera: Array, lamp: Array) -> Array:
    """For each ray `(x/z, y/z)`: depth, triangle, two barycentric weights, diffuse light, gloss.

    A row of `triangles` is a corner, two sides and the unit normal. `lamp` points to the light.
    """
    hits, stack, m = np.zeros((len(rays), 6)), np.empty(64, np.int64), target_M_camera
    for i in range(len(rays)):
        x, y = rays[i, 0], rays[i, 1]
        dx, dy = m[0, 0] * x + m[0, 1] * y + m[0, 2], m[1, 0] * x + m[1, 1] * y + m[1, 2]
        dz = m[2, 0] * x + m[2, 1] * y + m[2, 2]
        depth, k, a, b = _nearest(triangles, boxes, stack, m[0, 3], m[1, 3], m[2, 3], dx, dy, dz)
        hits[i, 0], hits[i, 1], hits[i, 2], hits[i, 3] = depth, k, a, b
        if k < 0:
            continue
        length, nx, ny, nz = (
            np.sqrt(x * x + y * y + 1),
            triangles[k, 9],
            triangles[k, 10],
            triangles[k, 11],
        )
        facing = -(nx * dx + ny * dy + nz * dz) / length
        lit = (nx * lamp[0] + ny * lamp[1] + nz * lamp[2]) * np.sign(facing)
        hits[i, 4] = _AMBIENT + _FILL * abs(facing)
        x, y, z = m[0, 3] + depth * dx, m[1, 3] + depth * dy, m[2, 3] + depth * dz
        if lit > 0 and _nearest(triangles, boxes, stack, x, y, z, lamp[0], lamp[1], lamp[2])[1] < 0:
            mirrored = 2 * lit * abs(facing) + (lamp[0] * dx + lamp[1] * dy + lamp[2] * dz) / length
            hits[i, 4] += _LAMP * lit
            hits[i, 5] = _GLOSS * max(mirrored, 0.0) ** 16
    return hits


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _nearest(
    triangles: Array,
    boxes: Array,
    stack: Array,
    x: float,
    y: float,
    z: float,
    dx: float,
    dy: float,
    dz: float,
) -> tuple[float, int, float, float]:
    """The first hit, by the method of Möller and Trumbore."""
    best, found, best_a, best_b, t = np.inf, -1, 0.0, 0.0, triangles
    ix, iy, iz = 1 / (dx + 1e-30), 1 / (dy + 1e-30), 1 / (dz + 1e-30)
    stack[0], size, leaves = 1, 1, len(boxes) // 2
    while size:
        size -= 1
        node = stack[size]
        x0, x1 = (boxes[node, 0] - x) * ix, (boxes[node, 3] - x) * ix
        y0, y1 = (boxes[node, 1] - y) * iy, (boxes[node, 4] - y) * iy
        z0, z1 = (boxes[node, 2] - z) * iz, (boxes[node, 5] - z) * iz
        entry = max(min(x0, x1), min(y0, y1), min(z0, z1), 1e-6)
        if entry > min(max(x0, x1), max(y0, y1), max(z0, z1), best):
            continue
        if node < leaves:
            stack[size], stack[size + 1] = 2 * node, 2 * node + 1
            size += 2
            continue
        for k in range((node - leaves) * LEAF, (node - leaves + 1) * LEAF):
            px, py = dy * t[k, 8] - dz * t[k, 7], dz * t[k, 6] - dx * t[k, 8]
            pz = dx * t[k, 7] - dy * t[k, 6]
            scale = 1 / (t[k, 3] * px + t[k, 4] * py + t[k, 5] * pz)
            sx, sy, sz = x - t[k, 0], y - t[k, 1], z - t[k, 2]
            a = (sx * px + sy * py + sz * pz) * scale
            if not 0 <= a <= 1:
                continue
            qx, qy = sy * t[k, 5] - sz * t[k, 4], sz * t[k, 3] - sx * t[k, 5]
            qz = sx * t[k, 4] - sy * t[k, 3]
            b = (dx * qx + dy * qy + dz * qz) * scale
            depth = (t[k, 6] * qx + t[k, 7] * qy + t[k, 8] * qz) * scale
            if b >= 0 and a + b <= 1 and 1e-6 < depth < best:
                best, found, best_a, best_b = depth, k, a, b
    return best, found, best_a, best_b
