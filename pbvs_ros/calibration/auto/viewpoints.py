"""Where to look from: a ring round the line of sight, which moves the board about the image."""

import math

import numpy as np

from pbvs_ros.calibration.auto.observations import RoughMount
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array

COUNT = 8
TRAVEL = 0.25  # metres from its start within which the tip's viewpoints lie
_TILT, _ROLL = math.radians(30), math.radians(15)
_RANGES = (0.95, 0.85, 0.95, 1.05)  # shares of the first one
_BORDER = 0.07  # share of the image's shorter side that the board keeps clear of


def viewpoint(index: int, home: Array, mount: RoughMount, points: Array, camera: Camera) -> Array:
    """The board's centre in the camera. `points` are about that centre, and `home` is the tip's."""
    first, angle = mount.view(home), math.tau * index / COUNT
    side = np.array([math.cos(angle), math.sin(angle), 0.0])
    roll = _ROLL * math.sin(2 * angle + math.pi / 4) * math.sqrt(2)
    for size in (1.0, 0.8, 0.6, 0.45, 0.3):
        turn = se3.exp_rotation(size * np.array([0.0, 0.0, roll])) @ se3.exp_rotation(
            size * _TILT * side
        )
        distance = np.linalg.norm(first[:3, 3]) * (1 + size * (_RANGES[index % len(_RANGES)] - 1))
        view = se3.compose(turn @ _facing(first[:3, 3]).T @ first[:3, :3], (0.0, 0.0, distance))
        view = _shifted(view, np.array([-side[1], side[0], 0.0]), points, camera)
        if se3.separation(mount.tip(view), home)[0] < TRAVEL:
            return view
    return first


def _shifted(view: Array, side: Array, points: Array, camera: Camera) -> Array:
    """The camera turned away, as far as keeps the board whole: a lens distorts most there."""
    margin = _BORDER * min(camera.width, camera.height)
    for reach in np.linspace(0.4, 0.0, 11):
        turned = se3.compose(_facing(np.array([0.0, 0.0, 1.0]) + reach * side), 0.0) @ view
        seen = se3.transform(turned, points)
        pixels = seen[:, :2] / seen[:, 2:] * (camera.fx, camera.fy) + (camera.cx, camera.cy)
        if (
            (pixels > margin) & (pixels < np.subtract((camera.width, camera.height), margin))
        ).all():
            return np.asarray(turned)
    return view


def _facing(place: Array) -> Array:
    """The least rotation that takes z towards `place`."""
    across = math.hypot(place[0], place[1])
    axis = np.array([-place[1], place[0], 0.0]) / max(across, 1e-12)
    return se3.exp_rotation(math.atan2(across, place[2]) * axis)
