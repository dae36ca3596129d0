"""The feature tracker for each kind of target."""

from typing import Protocol

import cv2
import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.dots import DotTarget
from pbvs_ros.config.targets.polyhedron import Polyhedron
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.custom_target import CustomTarget, CustomTracker
from pbvs_ros.vision.dots.tracker import DotTracker
from pbvs_ros.vision.edges.tracker import EdgeTracker
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.patterns.registry import (
    PATTERNS,
    compile_pattern_kernels,
    create_pattern_tracker,
)


class Tracker(Protocol):
    """Finds one target's features in one camera's images."""

    goal: Array | None  # the target's wanted pose, which picks among look-alike orientations
    wanted: Array | None  # the only features to measure, while the target's pose is `expected`

    def track(
        self, image: Array, stamp: float, camera: Camera, expected: Array | None = None
    ) -> Features: ...


def create_tracker(target: Target, cell: Cell) -> Tracker | None:
    """None for a target without features, whose estimator reads the images itself."""
    if isinstance(target, CustomTarget):
        return CustomTracker(target)
    if isinstance(target, PATTERNS):  # before the dots, of which a circle grid is a kind
        return create_pattern_tracker(target, cell)
    if isinstance(target, DotTarget):
        return DotTracker(target, cell.dots)
    if isinstance(target, Polyhedron):
        return EdgeTracker(target, cell.dots)
    return None


def compile_kernels(target: Target | None = None) -> None:
    """Compile, or load from the cache, all that tracking calls, so that no frame waits for it.

    With a target, only what its tracker calls.
    """
    compile_pattern_kernels(target)
    if target is None or isinstance(target, (DotTarget, Polyhedron)):
        _compile_dot_kernels()


def _compile_dot_kernels() -> None:
    corners = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    image = np.zeros((120, 120), np.uint8)
    for x, y, _ in corners.tolist():
        cv2.circle(image, (60 + 30 * x, 60 + 30 * y), 6, 255, -1)
    tracker = DotTracker(DotTarget(0.1 * corners, np.full(4, 0.02)), Cell().dots)
    for stamp in (0.0, 0.1):
        tracker.track(image, stamp, Camera(120, 120, 150.0, 150.0, 60.0, 60.0))
