"""What the object looks like: patches cut from a camera's image, or from the textured mesh."""

import math
from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.appearance.images.window import Window
from pbvs_ros.estimation.appearance.model import Model, rendered_area, viewpoint
from pbvs_ros.estimation.appearance.patches.term import SIDE, SIZE, Patches
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_CELLS = (200, 120, 80, 60)  # most patches of each level
_FEWEST = 6  # patches, below which a level is left out
_TURN, _ZOOM = np.radians(5), 0.1  # changes of view beyond which a template is out of date


@dataclass(frozen=True, eq=False)
class Template:
    """`levels` run from coarse to fine. `eye` is the camera's place in the body frame.

    A template that was learned from an image shares the error of the pose that it was learned at,
    whose covariance is `pose_covariance`. One that was rendered has none.
    """

    levels: list[Patches]
    eye: Array
    pose_covariance: Array | None

    @property
    def corners(self) -> int:
        """How many of the finest patches fix both directions, as a shadow's rim does not."""
        lengths = self.levels[-1].axes[:, :, 6] if self.levels else np.empty((0, 2))
        return int(np.count_nonzero(lengths[:, 1] > 0.15 * lengths[:, 0]))

    def suits(self, camera_M_body: Array) -> bool:
        """Whether the camera sees the body from about the same side and distance as then."""
        eye = viewpoint(camera_M_body)
        now, then = math.hypot(*eye.tolist()), math.hypot(*self.eye.tolist())
        cosine = float(eye @ self.eye) / (now * then + 1e-30)
        return abs(now - then) < _ZOOM * then and cosine > math.cos(_TURN)


def cut_template(
    model: Model,
    window: Window,
    seen: Array,
    camera_M_body: Array,
    noise: float,
    pose_covariance: Array | None,
) -> Template:
    """The patches of `window` with most contrast, spread over the faces in the rendering `seen`."""
    rotation = np.ascontiguousarray(camera_M_body[:3, :3])
    eye = viewpoint(camera_M_body)
    area = rendered_area(seen)
    levels = []
    for level, image in enumerate(window.levels):
        cell = max(4, int(math.sqrt(area / _CELLS[level]) / 2**level))
        least = max(1.5, 0.8 * noise**0.5 / 2**level)
        centres = _choose(image, seen, 2**level, cell, least)
        samples, axes = np.empty((len(centres), 6, SIZE)), np.empty((len(centres), 2, 7))
        lens = window.pinhole / 2**level
        kept = _lift(centres, seen, 2**level, model.planes, rotation, eye, lens, samples)
        _describe(centres, image, rotation, eye, lens, samples, axes)
        if np.count_nonzero(kept) >= _FEWEST:
            levels.append(Patches(level, samples.compress(kept, 0), axes.compress(kept, 0)))
    return Template(levels[::-1], eye, pose_covariance)


@kernel
def _choose(image: Array, seen: Array, scale: int, cell: int, least: float) -> Array:
    """In each cell, the pixel with the steepest gradient whose patch is clear of the outline."""
    rim = SIDE // 2 + 2
    height, width = image.shape[0] - rim, image.shape[1] - rim
    centres = np.empty((image.size // (cell * cell) + image.shape[0] + image.shape[1], 2), np.int64)
    count = 0
    for top in range(rim, height, cell):
        for left in range(rim, width, cell):
            best = (2 * least) ** 2
            for v in range(top, min(top + cell, height), 1 + cell // 6):
                for u in range(left, min(left + cell, width), 1 + cell // 6):
                    if seen[v * scale, u * scale] < 0:
                        continue
                    du, dv = image[v, u + 1] - image[v, u - 1], image[v + 1, u] - image[v - 1, u]
                    if not du * du + dv * dv > best:
                        continue
                    for k in range(9):
                        i, j = v + rim * (k // 3 - 1), u + rim * (k % 3 - 1)
                        if seen[i * scale, j * scale] < 0 or not math.isfinite(image[i, j]):
                            break
                    else:
                        best = du * du + dv * dv
                        centres[count, 0], centres[count, 1] = u, v
            if best > (2 * least) ** 2:
                count += 1
    return centres[:count]


@kernel
def _lift(
    centres: Array,
    seen: Array,
    scale: int,
    planes: Array,
    rotation: Array,
    eye: Array,
    lens: Array,
    samples: Array,
) -> Array:
    """Put each pixel on the mesh. Returns which patches are neither grazing nor across a gap."""
    kept = np.empty(len(centres), np.bool_)
    ray = np.empty(3)
    for p in range(len(centres)):
        nearest, farthest = np.inf, 0.0
        for s in range(SIZE):
            u, v = centres[p, 0] + s % SIDE - SIDE // 2, centres[p, 1] + s // SIDE - SIDE // 2
            a, b = (u - lens[2]) / lens[0], (v - lens[3]) / lens[1]
            face = seen[v * scale, u * scale]
            gap, along = planes[face, 3], 0.0
            for k in range(3):
                ray[k] = a * rotation[0, k] + b * rotation[1, k] + rotation[2, k]
                gap -= planes[face, k] * eye[k]
                along += planes[face, k] * ray[k]
            depth = gap / along if face >= 0 and along != 0 else 0.0
            nearest, farthest = min(nearest, depth), max(farthest, depth)
            for k in range(3):
                samples[p, k, s] = eye[k] + depth * ray[k]
        kept[p] = farthest - nearest < 4 * SIDE * nearest / lens[0]
    return kept


@kernel
def _describe(
    centres: Array,
    image: Array,
    rotation: Array,
    eye: Array,
    lens: Array,
    samples: Array,
    axes: Array,
) -> None:
    """Fill in the grey levels, gradients and Jacobians that `Patches` describes."""
    for p in range(len(centres)):
        patch = samples[p]
        for s in range(SIZE):
            u, v = centres[p, 0] + s % SIDE - SIDE // 2, centres[p, 1] + s // SIDE - SIDE // 2
            patch[3, s] = image[v, u]
            patch[4, s] = (image[v, u + 1] - image[v, u - 1]) / 2
            patch[5, s] = (image[v + 1, u] - image[v - 1, u]) / 2
        contrast = 1.0
        for k in range(3, 6):  # remove what a change of offset or of gain could explain
            mean = square = overlap = 0.0
            for s in range(SIZE):
                mean += patch[k, s] / SIZE
                square += patch[k, s] ** 2
                overlap += patch[k, s] * patch[3, s]
            if k == 3:
                contrast = np.sqrt(max(square - SIZE * mean**2, 1e-6))
                overlap = 0.0
            for s in range(SIZE):
                patch[k, s] = (patch[k, s] - mean - overlap * patch[3, s]) / contrast
        uu = uv = vv = 0.0
        for s in range(SIZE):
            du, dv = patch[4, s], patch[5, s]
            uu, uv, vv = uu + du * du, uv + du * dv, vv + dv * dv
        angle = np.arctan2(2 * uv, uu - vv) / 2
        cos, sin = np.cos(angle), np.sin(angle)
        axes[p, 0, 6] = axes[p, 1, 6] = 1e-4
        for s in range(SIZE):
            du, dv = patch[4, s], patch[5, s]
            patch[4, s], patch[5, s] = cos * du + sin * dv, cos * dv - sin * du
            axes[p, 0, 6] += patch[4, s] ** 2
            axes[p, 1, 6] += patch[5, s] ** 2
        x, y, z = patch[0, SIZE // 2], patch[1, SIZE // 2], patch[2, SIZE // 2]
        depth = rotation[2, 0] * (x - eye[0]) + rotation[2, 1] * (y - eye[1])
        depth += rotation[2, 2] * (z - eye[2])
        a, b = (centres[p, 0] - lens[2]) / lens[0], (centres[p, 1] - lens[3]) / lens[1]
        for axis, nu, nv in ((0, cos, sin), (1, -sin, cos)):
            row = axes[p, axis]
            for k in range(3):
                row[k] = nu * lens[0] * (rotation[0, k] - a * rotation[2, k]) / depth
                row[k] += nv * lens[1] * (rotation[1, k] - b * rotation[2, k]) / depth
            row[3], row[4] = y * row[2] - z * row[1], z * row[0] - x * row[2]
            row[5] = x * row[1] - y * row[0]
