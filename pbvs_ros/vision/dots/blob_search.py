"""Finding round blobs anywhere in a grey image."""

import cv2
import numpy as np

from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots import blobs as blob

_SCALES = (32, 10, 3)  # the boxes of the local means, as parts of the image's shorter side
_MAX_BLOBS = 600
_SAME = 2  # pixels within which two blobs are one


def find_blobs(image: Array, camera: Camera, light: bool, min_contrast: float) -> Array:
    """Every round blob of the image that has a ray, the most dot-like first."""
    bright = image if light else cv2.bitwise_not(image)
    seeds = [_seeds(bright, int(min(image.shape) / part) | 1, min_contrast) for part in _SCALES]
    blobs = blob.measure_blobs(image, light, np.vstack(seeds), min_contrast)
    blobs = blobs[np.isfinite(blobs[:, blob.U])]
    _, first = np.unique(np.round(blobs[:, :2] / _SAME), axis=0, return_index=True)
    blobs = blobs[first]
    flaws = 0.03 + blobs[:, blob.ROUGHNESS] + blobs[:, blob.CLUTTER] + 0.3 / blob.semi_major(blobs)
    blobs = blobs[np.argsort(flaws / blobs[:, blob.CONTRAST], kind="stable")][:_MAX_BLOBS]
    close = np.linalg.norm(blobs[:, None, :2] - blobs[:, :2], axis=2) < _SAME
    blobs = blobs[~np.tril(close, -1).any(axis=1)]
    return blobs[blob.have_rays(blobs, camera)]


def _seeds(bright: Array, box: int, min_contrast: float) -> Array:
    """Windows on the regions that are lighter than the mean of the `box` pixels around them."""
    lifted = cv2.subtract(bright, cv2.blur(bright, (box, box)))
    _, mask = cv2.threshold(lifted, min_contrast / 2, 1, cv2.THRESH_BINARY)
    _, _, stats, centres = cv2.connectedComponentsWithStats(mask, connectivity=4)
    width, height, area = stats[:, 2], stats[:, 3], stats[:, 4]
    size = np.maximum(width, height)
    keep = (area >= blob.MIN_AREA) & (area > 0.2 * width * height) & (size < 2 * box)
    keep &= size < 6 * np.minimum(width, height)
    keep[0] = False  # the background
    stats, centres = stats[keep], centres[keep]
    columns = np.clip([stats[:, 0] - 1, stats[:, 0] + stats[:, 2]], 0, bright.shape[1] - 1)
    rows = np.clip([stats[:, 1] - 1, stats[:, 1] + stats[:, 3]], 0, bright.shape[0] - 1)
    ground = np.median(bright[rows[[0, 0, 1, 1]], columns[[0, 1, 0, 1]]], axis=0)
    u, v = np.round(centres).astype(int).T
    windows = np.column_stack([u, v, 0 * u, size[keep] + 3, (bright[v, u] + ground) / 2])
    return windows[bright[v, u] > ground + min_contrast / 2]
