"""Drawing what was found on the image."""

import cv2
import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

_FOUND, _GOAL = (255, 140, 0), (0, 190, 255)
_AXES = ((235, 50, 50), (50, 200, 50), (70, 110, 255))


def draw_overlay(
    image: Array,
    camera: Camera,
    target: Target,
    features: Features,
    camera_M_target: Array | None = None,
    camera_M_goal: Array | None = None,
) -> Array:
    """An RGB copy of a grey image with the features, the target's axes and the goal's places."""
    canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)
    weight = max(1, round(image.shape[1] / 500))
    if camera_M_goal is not None:
        for place in _places(camera.project(se3.transform(camera_M_goal, target.points))):
            cv2.circle(canvas, place, 6 * weight, _GOAL, weight, cv2.LINE_AA)
    for feature, (u, v) in zip(features.ids, _places(features.pixels), strict=False):
        cv2.drawMarker(canvas, (u, v), _FOUND, cv2.MARKER_CROSS, 12 * weight, weight)
        corner = (u + 9 * weight, v - 9 * weight)
        cv2.putText(canvas, str(feature), corner, 0, 0.45 * weight, _FOUND, weight, cv2.LINE_AA)
    if camera_M_target is not None:
        length = 0.4 * np.ptp(target.points, axis=0).max()
        corners = se3.transform(camera_M_target, np.vstack([np.zeros(3), length * np.eye(3)]))
        ends = _places(camera.project(corners))
        for end, colour in zip(ends[1:] if len(ends) == 4 else [], _AXES, strict=False):
            cv2.line(canvas, ends[0], end, colour, weight + 1, cv2.LINE_AA)
    return canvas


def _places(pixels: Array) -> list[tuple[int, int]]:
    return [(round(u), round(v)) for u, v in pixels.tolist() if abs(u) + abs(v) < 1e5]
