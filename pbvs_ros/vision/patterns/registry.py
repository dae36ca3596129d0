"""The tracker for each kind of printed pattern."""

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.boards import CharucoTarget, ChessboardTarget
from pbvs_ros.config.targets.circle_grid import CircleGridTarget
from pbvs_ros.config.targets.kalibr import AprilGrid
from pbvs_ros.config.targets.markers import MarkerTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import read_only
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.following import Velocity
from pbvs_ros.vision.patterns.board_tracker import CharucoTracker, ChessboardTracker
from pbvs_ros.vision.patterns.circle_tracker import CircleGridTracker
from pbvs_ros.vision.patterns.marker_edges import measure_markers
from pbvs_ros.vision.patterns.marker_fit import fit_markers
from pbvs_ros.vision.patterns.marker_search import prepare_search
from pbvs_ros.vision.patterns.marker_tracker import MarkerTracker
from pbvs_ros.vision.patterns.match import PatternMatch
from pbvs_ros.vision.patterns.saddles import measure_saddles
from pbvs_ros.vision.patterns.tracker import PatternTracker

PATTERNS = (MarkerTarget, ChessboardTarget, CircleGridTarget)


def create_pattern_tracker(target: Target, cell: Cell) -> PatternTracker:
    if isinstance(target, MarkerTarget):
        return MarkerTracker(target)
    if isinstance(target, CharucoTarget):
        return CharucoTracker(target)
    if isinstance(target, ChessboardTarget):
        return ChessboardTracker(target)
    assert isinstance(target, CircleGridTarget)
    return CircleGridTracker(target, cell.dots)


def compile_pattern_kernels(target: Target | None) -> None:
    """Compile what this target's tracker calls, apart from the dots' kernels; with None, all."""
    image = read_only(np.zeros((8, 8), np.uint8))
    if target is None or isinstance(target, PATTERNS):
        pnp.compile_kernels()
        (velocity := Velocity()).observe(np.eye(4), velocity.predict(np.eye(4), 0.0), 1.0)
        camera = Camera(8, 8, 8.0, 8.0, 4.0, 4.0)
        PatternMatch.near(np.zeros((1, 3)), Features(), camera, se3.pose((0, 0, 1)))
    if target is None or isinstance(target, (MarkerTarget, CharucoTarget)):
        prepare_search()
        measure_markers(image, np.zeros((1, 8, 2)), np.zeros((1, 6, 6), bool))
    if target is None or isinstance(target, MarkerTarget):
        corners = np.array([[[1.0, 1.0], [6.0, 1.0], [6.0, 6.0], [1.0, 6.0]]])
        fit_markers(image, camera, corners, np.zeros((1, 6, 6), bool))
    if target is None or isinstance(target, (ChessboardTarget, AprilGrid)):
        measure_saddles(image, np.zeros((1, 3, 2)), 0.3, search=False)
