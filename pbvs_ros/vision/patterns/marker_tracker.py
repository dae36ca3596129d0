"""Following AprilTag and ArUco markers, alone or in a rigid bundle."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from pbvs_ros.config.targets.dictionaries import dictionary
from pbvs_ros.config.targets.markers import MarkerTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.patterns.marker_edges import measure_markers, outlines_of
from pbvs_ros.vision.patterns.marker_fit import fit_markers
from pbvs_ros.vision.patterns.match import PatternMatch
from pbvs_ros.vision.patterns.tracker import PatternTracker

_FOUR = np.arange(4)
_FEW = 4  # markers beyond which the bias of their edges hardly shows in the pose


class MarkerTracker(PatternTracker):
    """Every marker's cells are read in every frame, so one is never taken for another."""

    def __init__(self, target: MarkerTarget) -> None:
        super().__init__(target)
        self._target, self._markers = target, np.arange(len(target.markers))

    def _measure(self, image: Array, camera: Camera, guess: Array, ids: Array) -> Features:
        features = follow_markers(image, camera, self._target, guess, np.unique(ids // 4))
        return self._fit(image, camera, features)

    def _follow(self, image: Array, camera: Camera, guess: Array) -> PatternMatch | None:
        features = follow_markers(image, camera, self._target, guess, self._markers)
        features = self._fit(image, camera, features)
        return PatternMatch.near(self._points, features, camera, guess) if features else None

    def _search(self, image: Array, camera: Camera, reference: Array) -> PatternMatch | None:
        detections = detect_markers(image, self._target.dictionary)
        features = refine_markers(image, camera, self._target, detections, reference)
        return PatternMatch.solve(self._points, self._fit(image, camera, features), camera)

    def _fit(self, image: Array, camera: Camera, features: Features) -> Features:
        if not features or len(self._markers) > _FEW:
            return features
        cells = self._target.cells[features.ids[::4] // 4]
        corners = fit_markers(image, camera, features.pixels.reshape(-1, 4, 2), cells)
        return Features(features.ids, corners.reshape(-1, 2))

    def _is_doubtful(self, match: PatternMatch, last: PatternMatch, stamp: float) -> bool:
        return len(match) < len(last) or (len(match) < len(self._all) and self._is_due(stamp))


def follow_markers(
    image: Array, camera: Camera, target: MarkerTarget, guess: Array, markers: Array
) -> Features:
    """The corners of those `markers`, by index, that are near where the pose `guess` puts them."""
    points = se3.transform(guess, target.points.reshape(-1, 4, 3)[markers])
    rays = points[..., :2] / np.maximum(points[..., 2:], 1e-6)
    corners, is_same = measure_markers(image, outlines_of(camera, rays), target.cells[markers])
    return Features((4 * markers[is_same, None] + _FOUR).ravel(), corners[is_same].reshape(-1, 2))


def detect_markers(image: Array, name: str) -> list[tuple[int, Array]]:
    """The id and the rough corners of every marker of a dictionary."""
    if hasattr(cv2.aruco, "ArucoDetector"):
        quads, ids, _ = _detector(name).detectMarkers(image)
    else:  # OpenCV 4.6
        quads, ids, _ = cv2.aruco.detectMarkers(image, dictionary(name))
    if ids is None:
        return []
    return [(int(i), q.reshape(4, 2).astype(float)) for i, q in zip(ids.flat, quads, strict=True)]


def refine_markers(
    image: Array,
    camera: Camera,
    target: MarkerTarget,
    detections: list[tuple[int, Array]],
    reference: Array,
) -> Features:
    """The corners of the target's markers. Of two with one id, the nearer to `reference` counts."""
    ids, pixels = [], []
    for index, marker in enumerate(target.markers):
        quads = [quad for marker_id, quad in detections if marker_id == marker.id]
        if not quads:
            continue
        aim = camera.project(se3.transform(reference, marker.target_M_marker[None, :3, 3]))
        aim = np.where(np.isfinite(aim), aim, (camera.cx, camera.cy))
        quad = quads[int(np.linalg.norm(np.mean(quads, axis=1) - aim, axis=1).argmin())]
        outline = outlines_of(camera, camera.rays(quad)[None])
        corners, _ = measure_markers(image, outline, target.cells[[index]])
        if np.isfinite(corners).all():
            ids.append(4 * index + _FOUR)
            pixels.append(corners[0])
    return Features(np.concatenate(ids), np.vstack(pixels)) if ids else Features()


@cache
def _detector(name: str) -> Any:
    parameters = cv2.aruco.DetectorParameters()
    # With the default, the outline of a narrow margin displaces the marker inside it.
    parameters.minMarkerDistanceRate = 0.05
    return cv2.aruco.ArucoDetector(dictionary(name), parameters)
