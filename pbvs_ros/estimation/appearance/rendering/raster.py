"""Which face each pixel sees."""

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.kernels import place
from pbvs_ros.geometry.se3 import Array


@kernel
def rasterise(
    vertices: Array,
    faces: Array,
    camera_M_body: Array,
    pinhole: Array,
    nearness: Array,
    seen: Array,
) -> None:
    """Draw both sides of the faces.

    `seen` gets the face's index and `nearness` 1/z. A ray is inside a face when it is on the inner
    side of the three planes through the camera and an edge, so nothing needs clipping.
    """
    height, width = seen.shape
    fx, fy, cx, cy = pinhole[0], pinhole[1], pinhole[2], pinhole[3]
    pixels = np.empty((len(vertices), 3))  # homogeneous
    places, sides = np.empty((len(vertices), 2)), np.empty((3, 3))
    for i in range(len(vertices)):
        x, y, z = place(camera_M_body, vertices[i, 0], vertices[i, 1], vertices[i, 2], 1.0)
        pixels[i, 0], pixels[i, 1], pixels[i, 2] = fx * x + cx * z, fy * y + cy * z, z
        places[i, 0], places[i, 1] = pixels[i, 0] / z, pixels[i, 1] / z
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        left, right, top, bottom = 0.0, width - 1.0, 0.0, height - 1.0
        if min(pixels[a, 2], pixels[b, 2], pixels[c, 2]) > 1e-6:
            left = max(left, np.ceil(min(places[a, 0], places[b, 0], places[c, 0])))
            right = min(right, np.floor(max(places[a, 0], places[b, 0], places[c, 0])))
            top = max(top, np.ceil(min(places[a, 1], places[b, 1], places[c, 1])))
            bottom = min(bottom, np.floor(max(places[a, 1], places[b, 1], places[c, 1])))
        elif max(pixels[a, 2], pixels[b, 2], pixels[c, 2]) <= 1e-6:
            continue
        if left > right or top > bottom:
            continue
        for k in range(3):
            p, q = faces[face, (k + 1) % 3], faces[face, (k + 2) % 3]
            sides[k, 0] = pixels[p, 1] * pixels[q, 2] - pixels[p, 2] * pixels[q, 1]
            sides[k, 1] = pixels[p, 2] * pixels[q, 0] - pixels[p, 0] * pixels[q, 2]
            sides[k, 2] = pixels[p, 0] * pixels[q, 1] - pixels[p, 1] * pixels[q, 0]
        volume = sides[0, 0] * pixels[a, 0] + sides[0, 1] * pixels[a, 1]
        volume += sides[0, 2] * pixels[a, 2]
        if volume == 0:
            continue
        slope = (sides[0, 0] + sides[1, 0] + sides[2, 0]) / volume
        for v in range(int(top), int(bottom) + 1):
            first = left
            last = right
            offset = 0.0
            for k in range(3):
                rest = sides[k, 1] * v + sides[k, 2]
                offset += rest
                if sides[k, 0] * volume > 0:
                    first = max(first, -rest / sides[k, 0] - 1e-7)
                elif sides[k, 0] * volume < 0:
                    last = min(last, -rest / sides[k, 0] + 1e-7)
                elif rest * volume < 0:
                    last = -1.0
            if first > last:
                continue
            offset /= volume
            for u in range(np.uint64(np.ceil(first)), np.uint64(last + 1)):
                value = slope * u + offset
                if value > nearness[v, u]:
                    nearness[v, u], seen[v, u] = value, face
