"""Printed patterns for tests."""

import os
from pathlib import Path

import numpy as np
import pytest
import yaml

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import read_target
from pbvs_ros.geometry import se3
from pbvs_ros.vision.trackers import create_tracker
from support.cells import ROOT
from support.scenes import CAMERA, pose

DATA = Path(os.environ.get("PBVS_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="needs the recordings in PBVS_DATA")

FILES = {
    "marker": "{kind: markers, dictionary: APRILTAG_36h11, markers: [{id: 8, size: 0.12}]}",
    "bundle": """{kind: markers, dictionary: DICT_4X4_50, markers: [
        {id: 1, size: 0.05, xyz: [-0.05, -0.04, 0]},
        {id: 2, size: 0.06, xyz: [0.05, -0.04, 0], quaternion_xyzw: [0, 0, 1, 1]},
        {id: 7, size: 0.05, xyz: [0, 0.05, -0.02], quaternion_xyzw: [0.15, 0, 0, 1]}]}""",
    "chessboard": "{kind: chessboard, corners: [9, 6], square: 0.018}",
    "square_chessboard": "{kind: chessboard, corners: [5, 5], square: 0.025}",
    "charuco": "{kind: charuco, dictionary: 4X4_50, squares: [7, 6], square: 0.028, marker: 0.02}",
    "circles": "{kind: circle_grid, circles: [7, 5], spacing: 0.025}",
    "asymmetric": """{kind: circle_grid, circles: [4, 9], spacing: 0.018, asymmetric: true,
        polarity: light}""",
    "large_dot": "{kind: circle_grid, circles: [6, 6], spacing: 0.025, large_dot: bottom_left}",
}


def pattern(text, **changes):
    """The target of a name in `FILES`, or of a file's text."""
    return read_target(yaml.safe_load(FILES.get(text, text)) | changes, Path("t.yaml"))


def tracker_for(target):
    return create_tracker(target, Cell())


def centred(target, *place, **more):
    """A pose that puts the target's centre, and not its origin, at the place."""
    return pose(*place, **more) @ se3.pose(-target.centre)


def misses(features, target, truth, camera=CAMERA):
    assert len(features)
    pixels = camera.project(se3.transform(truth, target.points[features.ids]))
    return np.linalg.norm(features.pixels - pixels, axis=1)
