"""Following AprilTag and ArUco markers, alone or in a rigid bundle."""

from functools import partial

import numpy as np

from pbvs_ros.config.targets.kalibr import AprilGrid
from pbvs_ros.config.targets.markers import Layout, MarkerTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.patterns.layouts import LayoutJudge, Verdict
from pbvs_ros.vision.patterns.marker_edges import measure_markers, outlines_of
from pbvs_ros.vision.patterns.marker_fit import fit_markers
from pbvs_ros.vision.patterns.match import PatternMatch
from pbvs_ros.vision.patterns.saddles import measure_saddles
from pbvs_ros.vision.patterns.tracker import PatternTracker

_FOUR = np.arange(4)
_STRAYS = 0.25  # share of a bundle's markers that may have been moved, or wrongly measured
_FEW = 4  # markers beyond which the bias of their edges hardly shows in the pose


class MarkerTracker(PatternTracker):
    """Every marker's cells are read in every frame, so one is never taken for another."""

    def __init__(self, target: MarkerTarget) -> None:
        super().__init__(target)
        self._judge, self._markers = (
            LayoutJudge(target.layouts, _STRAYS),
            np.arange(len(target.markers)),
        )

    def _measure(self, image: Array, camera: Camera, guess: Array, ids: Array) -> Features:
        return self._read(image, camera, guess, np.unique(ids // 4))

    def _follow(self, image: Array, camera: Camera, guess: Array) -> PatternMatch | None:
        features = self._read(image, camera, guess, self._markers)
        return PatternMatch.near(self._points, features, camera, guess) if features else None

    def _search(self, image: Array, camera: Camera, reference: Array) -> PatternMatch | None:
        match = self._judge.search(image, camera, reference, partial(self._examine, image, camera))
        self.seen = self._judge.seen
        if match and len(match) < len(self._all):  # the pose may show markers that OpenCV missed
            followed = self._follow(image, camera, match.camera_M_target)
            return followed if followed and len(followed) > len(match) else match
        return match

    def _can_follow(self) -> bool:
        return not self._judge.layout.correction

    def _is_doubtful(self, match: PatternMatch, last: PatternMatch, stamp: float) -> bool:
        if len(match) > 4 * _FEW:  # they place the others well enough
            return False
        return len(match) < len(last) or (len(match) < len(self._all) and self._is_due(stamp))

    def _read(self, image: Array, camera: Camera, guess: Array, markers: Array) -> Features:
        target = self._judge.layout.markers
        return _sharpen(
            image, camera, target, follow_markers(image, camera, target, guess, markers)
        )

    def _examine(self, image: Array, camera: Camera, layout: Layout, rough: Features) -> Verdict:
        features = refine_markers(image, camera, layout.markers, rough)
        features = _sharpen(image, camera, layout.markers, features)
        return Verdict(PatternMatch.solve(self._points, features, camera))


def follow_markers(
    image: Array, camera: Camera, target: MarkerTarget, guess: Array, markers: Array
) -> Features:
    """The corners of those `markers`, by index, that are near where the pose `guess` puts them."""
    points = se3.transform(guess, target.points.reshape(-1, 4, 3)[markers])
    rays = points[..., :2] / np.maximum(points[..., 2:], 1e-6)
    corners, is_same = measure_markers(image, outlines_of(camera, rays), target.cells[markers])
    return Features((4 * markers[is_same, None] + _FOUR).ravel(), corners[is_same].reshape(-1, 2))


def refine_markers(image: Array, camera: Camera, target: MarkerTarget, rough: Features) -> Features:
    """The corners of whole markers, from `rough` ones, where their edges can be measured."""
    outlines = outlines_of(camera, camera.rays(rough.pixels).reshape(-1, 4, 2))
    corners, _ = measure_markers(image, outlines, target.cells[rough.ids[::4] // 4])
    pixels = corners.reshape(-1, 2)
    return Features(rough.ids, pixels).only(np.isfinite(pixels[:, 0]))


def _sharpen(image: Array, camera: Camera, target: MarkerTarget, features: Features) -> Features:
    """Whole markers' corners, without the bias that gamma and blur give to their edges."""
    quads = features.pixels.reshape(-1, 4, 2)
    if features and isinstance(target, AprilGrid):
        return Features(features.ids, _saddles(image, target, quads))
    if features and len(target.markers) <= _FEW:
        corners = fit_markers(image, camera, quads, target.cells[features.ids[::4] // 4])
        return Features(features.ids, corners.reshape(-1, 2))
    return features


def _saddles(image: Array, grid: AprilGrid, quads: Array) -> Array:
    """A tag's corner touches a small square, which makes it a corner of a chessboard."""
    share = min(grid.gap / grid.markers[0].size, grid.border / grid.cells.shape[1])
    sides = (quads + share * (np.roll(quads, shift, axis=1) - quads) for shift in (-1, 1))
    windows = np.stack([quads, *sides], axis=2).reshape(-1, 3, 2)
    corners, shades = measure_saddles(image, windows, 0.7, search=False)
    return np.where(shades[:, None] != 0, corners, windows[:, 0])
