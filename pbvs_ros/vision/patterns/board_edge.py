"""Whether an image shows the left or right edge of a board where a pose puts it."""

import cv2
import numpy as np

from pbvs_ros.config.targets.boards import ChessboardTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array

_REACH = 0.08  # squares to either side of the edge; something over the board is seldom so aligned
_MIN_ROWS, _MIN_CONTRAST = 3, 20.0


def shows_edge(
    image: Array, camera: Camera, pose: Array, board: ChessboardTarget, starts_dark: bool
) -> bool:
    """True if the dark squares of an end column end at a margin that is light all along."""
    rows = np.arange(board.rows + 1)
    for column, x, outwards in ((0, -1, -_REACH), (board.columns, board.columns, _REACH)):
        inside, outside = (
            _greys(
                image,
                camera,
                pose,
                board.square * np.c_[0 * rows + x + shift, rows - 0.5, 0 * rows],
            )
            for shift in (-outwards, outwards)
        )
        is_seen = np.isfinite(inside + outside)
        if is_seen.sum() >= _MIN_ROWS:
            dark, light = inside[is_seen & ((rows + column) % 2 != starts_dark)], outside[is_seen]
            least = max(_MIN_CONTRAST, (light.max() - dark.min(initial=255)) / 2)
            if len(dark) and light.min() - dark.max() > least:
                return True
    return False


def _greys(image: Array, camera: Camera, pose: Array, points: Array) -> Array:
    """NaN for a point that is out of sight."""
    pixels = np.nan_to_num(camera.project(se3.transform(pose, points)), nan=-1.0)
    greys = cv2.remap(image, pixels[None].astype(np.float32), None, cv2.INTER_LINEAR)[0]
    is_inside = ((pixels >= 0) & (pixels <= np.array(image.shape[::-1]) - 1)).all(axis=1)
    return np.where(is_inside, greys, np.nan)
