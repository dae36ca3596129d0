"""Flat targets: their plane, and the second pose that fits their image almost as well."""

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry import se3_core as core
from pbvs_ros.geometry.se3 import Array

_FLAT = 0.02  # thickness over width, below which points count as coplanar
NEARLY_FLAT = 0.2  # and below which their mirror image may still fit an image as well


def plane_normal(points: Array, flatness: float = _FLAT) -> Array | None:
    """The unit normal, with z ≥ 0, of points that are coplanar; None for others."""
    _, spread, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if spread[2] > flatness * spread[0]:
        return None
    return axes[2] if axes[2, 2] >= 0 else -axes[2]


def mirrored(camera_M_target: Array, centre: Array, normal: Array) -> Array:
    """The other pose of a flat target: tilted as far to the other side of the line of sight."""
    rows = core.mirror(camera_M_target.tolist(), centre.tolist(), normal.tolist(), (0.0, 0.0, 0.0))
    return se3.from_rows(rows)
