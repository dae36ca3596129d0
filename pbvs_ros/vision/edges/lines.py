"""Measuring a straight edge near where it is expected."""

import cv2
import numpy as np

from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array

SAMPLES = np.linspace(0.15, 0.85, 14)[:, None]  # clear of the corners, where other edges meet
_MIN_STEP = 3.0  # grey levels a pixel
_ON_LINE = 0.6  # pixels


def measure_line(image: Array, camera: Camera, rays: Array, reach: int) -> Array | None:
    """The line `l · (x, y, 1) = 0`, in rays, of the edge within `reach` pixels of these rays.

    Each sample looks across the edge for the steepest step. The line is the one that most of the
    steps agree on, so clutter or a finger over part of the edge does no harm.
    """
    pixels = camera.pixels(rays)
    along = pixels[-1] - pixels[0]
    if not np.linalg.norm(along) > 8:
        return None
    across = np.array([-along[1], along[0]]) / np.linalg.norm(along)
    shifts, is_strong = _steepest_steps(image, pixels, across, reach)
    found = camera.rays(pixels + shifts[:, None] * across)
    found = found[is_strong & np.isfinite(found[:, 0])]
    return _consensus(found, max(5, 0.55 * len(rays)), _ON_LINE / camera.fx)


def _steepest_steps(image: Array, pixels: Array, across: Array, reach: int) -> tuple[Array, Array]:
    """How far along `across` from each pixel the grey level steps, and whether clearly."""
    offsets = np.arange(-reach - 3.0, reach + 4.0)
    places = (pixels[:, None] + offsets[:, None] * across).astype(np.float32)
    profiles = cv2.remap(image, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    slopes = np.abs(np.diff(profiles.astype(float), axis=1))
    middles = (offsets[1:] + offsets[:-1]) / 2
    peaks = 2 + (slopes * (1 - 0.5 * (middles / middles[-1]) ** 2))[:, 2:-2].argmax(axis=1)
    around = peaks[:, None] + np.arange(-2, 3)
    weights = np.take_along_axis(slopes, around, axis=1)
    is_strong = weights[:, 2] >= _MIN_STEP
    weights = np.maximum(weights - 0.15 * weights[:, 2:3], 0) + 1e-9
    return (weights * middles[around]).sum(axis=1) / weights.sum(axis=1), is_strong


def _consensus(rays: Array, least: float, tolerance: float) -> Array | None:
    """The line that most of the rays lie on, if that is at `least` so many."""
    if len(rays) < least:
        return None
    points = np.column_stack([rays, np.ones(len(rays))])
    half = len(points) // 2
    lines = np.cross(points[:half, None], points[half:]).reshape(-1, 3)
    lines /= np.linalg.norm(lines[:, :2], axis=1, keepdims=True) + 1e-12
    votes = np.abs(lines @ points.T) < tolerance
    points = points[votes[votes.sum(axis=1).argmax()], :2]
    if len(points) < least:
        return None
    normal = np.linalg.svd(points - points.mean(axis=0))[2][1]
    return np.append(normal, -normal @ points.mean(axis=0))
