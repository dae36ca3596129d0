"""Where to look from: a ring round the line of sight, which moves the board about the image.

A view is the pose of the board's centre in the camera.
"""

import math

import numpy as np

from pbvs_ros.calibration.auto.envelope import Envelope
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array

COUNT = 8
PLANNED_USAGE = 0.85  # of the envelope; the rest is for the way between two views, and for braking
_TILT, _ROLL = math.radians(30), math.radians(15)
_DISTANCES = (0.95, 0.85, 0.95, 1.05)  # from the board, as shares of the first
_BORDER = 0.07  # share of the image's shorter side that the board keeps clear of


def viewpoint(index: int, envelope: Envelope, camera: Camera) -> Array:
    """One of the `COUNT` views, scaled down towards the first until it fits the envelope."""
    mount, angle = envelope.mount, math.tau * index / COUNT
    first, points = mount.view(envelope.home), envelope.target.points - envelope.target.centre
    centred = _turn_towards(first[:3, 3]).T @ first[:3, :3]
    tilt = _TILT * np.array([math.cos(angle), math.sin(angle), 0.0])
    roll = np.array([0.0, 0.0, _ROLL * math.sqrt(2) * math.sin(2 * angle + math.pi / 4)])
    outwards = np.array([-math.sin(angle), math.cos(angle), 0.0])
    for size in np.linspace(1.0, 0.2, 9):
        turn = se3.exp_rotation(size * roll) @ se3.exp_rotation(size * tilt)
        share = 1 + size * (_DISTANCES[index % len(_DISTANCES)] - 1)
        view = se3.compose(turn @ centred, (0.0, 0.0, share * np.linalg.norm(first[:3, 3])))
        view = _off_centre(view, outwards, points, camera)
        if envelope.usage(mount.tip(view)) < PLANNED_USAGE:
            return view
    return first


def _off_centre(view: Array, direction: Array, points: Array, camera: Camera) -> Array:
    """The view with the board moved towards the image's edge, where a lens distorts most."""
    margin = _BORDER * min(camera.width, camera.height)
    low, high = margin, np.subtract((camera.width, camera.height), margin)
    for tangent in np.linspace(0.4, 0.0, 11):
        turn = _turn_towards(np.array([0.0, 0.0, 1.0]) + tangent * direction)
        seen = se3.transform(turned := se3.compose(turn, 0.0) @ view, points)
        pixels = seen[:, :2] / seen[:, 2:] * (camera.fx, camera.fy) + (camera.cx, camera.cy)
        if ((pixels > low) & (pixels < high)).all():
            return np.asarray(turned)
    return view


def _turn_towards(place: Array) -> Array:
    """The least rotation that takes z towards `place`."""
    across = math.hypot(place[0], place[1])
    axis = np.array([-place[1], place[0], 0.0]) / max(across, 1e-12)
    return se3.exp_rotation(math.atan2(across, place[2]) * axis)
