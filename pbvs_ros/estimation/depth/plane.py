"""The plane that a flat target lies in, from a depth image, and how well that is known.

A stereo sensor's error is not white: it is waves, some 25 pixels long, so that more pixels help far
less than least squares would claim. The error of the slope is therefore taken from the misfit of
whole blocks of the patch, with a factor that was fitted to a RealSense's depth of a board.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.geometry.se3 import Array

_BLOCKS, _SAMPLES = 4, 6  # along a side of the patch, and of a block
_STEPS = (np.arange(_BLOCKS * _SAMPLES) + 0.5) / (_BLOCKS * _SAMPLES) * 2 - 1
_GRID = np.stack(np.meshgrid(_STEPS, _STEPS), axis=2).reshape(-1, 2)
_BLOCK = ((_GRID + 1) * _BLOCKS / 2).astype(int) @ (1, _BLOCKS)
_SCALES = (1.0, 1.6, 2.5, 4.0)  # of the patches that are tried, over the target's size
_FILLED = 0.6  # share of a patch that must have depth, on one plane
_WAVES, _EXPONENT, _LEAST_FACTOR = 6.0, -0.65, 0.3  # factor = max(6 · (pixels across)^-0.65, 0.3)
_QUANTUM = 0.0003  # metres; the deviation of a depth that is rounded to millimetres
_STRAY = 4.0  # deviations beyond which a sample is an outlier
_ROUGHEST = 0.02  # the largest misfit of a plane, as a share of its distance
_FURTHEST = 0.1  # share of the distance by which the depth may differ from the target's pose
_ROUGHER = 1.6  # factor by which the misfit may grow in the next wider patch
_AGREEMENT = 3.0  # deviations by which that patch's normal may differ
_WAVELENGTH = 40  # pixels; a patch within it shows only a part of the waves


@dataclass(frozen=True, eq=False)
class Plane:
    """`normal` points away from the camera. `deviation` is its error on each axis, in radians."""

    normal: Array
    deviation: float
    misfit: float  # RMS, in metres
    pixels: float  # across the patch


def measure_plane(depth: Depth, target: Target, camera_M_target: Array) -> Plane | None:
    """In the image's optical frame. None where there are holes, or the depth is of something else.

    The surface round the target counts too, as far as it is the same plane.
    """
    assert target.normal is not None
    offsets = target.points - target.centre
    first = offsets[1] - offsets[0] - (offsets[1] - offsets[0]) @ target.normal * target.normal
    axes = np.array([first, np.cross(target.normal, first)]) / np.linalg.norm(first)
    patch = (_GRID * np.abs(offsets @ axes.T).max(axis=0)) @ axes
    pose, best = se3.inverse(depth.colour_M_depth) @ camera_M_target, None
    for scale in _SCALES:
        plane = _fit(depth, se3.transform(pose, target.centre + scale * patch))
        if plane is None or (best and not _continues(best, plane)):
            break
        best = plane
    if best is None:
        return None
    return replace(best, normal=depth.colour_M_depth[:3, :3] @ best.normal)


def _continues(inner: Plane, outer: Plane) -> bool:
    """Whether a wider patch is as flat as the one inside it, and faces the same way."""
    growth = _ROUGHER**2 if inner.pixels < _WAVELENGTH else _ROUGHER
    is_flat = outer.misfit < growth * inner.misfit
    turn = math.dist(inner.normal, outer.normal)
    return is_flat and turn < _AGREEMENT * math.hypot(inner.deviation, outer.deviation)


def _fit(depth: Depth, points: Array) -> Plane | None:
    """On a plane, inverse depth is linear in the ray. `points` are where the patch should be."""
    camera = depth.camera
    pixels = np.round(camera.project(points))
    metres = depth.at(pixels)
    rows = np.flatnonzero(metres > 0)
    metres = metres[rows]
    if len(rows) < _FILLED * len(points):
        return None
    rays = np.column_stack([camera.rays(pixels[rows]), np.ones(len(rows))])
    distance, is_good = float(np.median(metres)), np.isfinite(rays[:, 0])
    if abs(distance / np.median(points[rows, 2]) - 1) > _FURTHEST:
        return None
    for _ in range(3):
        slope = np.linalg.lstsq(rays[is_good], 1 / metres[is_good], rcond=None)[0]
        misses = (1 / metres - rays @ slope) * distance**2
        typical = max(1.48 * float(np.median(np.abs(misses[is_good]))), _QUANTUM)
        is_good &= np.abs(misses) < _STRAY * typical
    if is_good.sum() < _FILLED * len(points) or typical > _ROUGHEST * distance:
        return None
    blocks = _BLOCK[rows[is_good]]
    sums, counts = np.bincount(blocks, misses[is_good]), np.maximum(np.bincount(blocks), 1)
    waves = max(math.sqrt((sums**2 / counts).sum() / len(blocks)), _QUANTUM / 3)
    spread = math.sqrt(max(np.linalg.eigvalsh(np.cov(rays[is_good, :2].T))[0], 1e-12))
    across = math.sqrt(12) * spread * camera.fx
    deviation = max(_WAVES * across**_EXPONENT, _LEAST_FACTOR) * waves / (distance * spread)
    return Plane(slope / np.linalg.norm(slope), deviation, typical, across)
