"""ViSP's recordings of meshes, read in place, and a way to play them to an estimator."""

import os
import re
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from pbvs_ros.config.groups.sensing import AppearanceSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.estimation import Setup, View, create_estimator
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.vision.features import Features
from support.cells import ROOT, VISP_IMAGES

CASTLE = VISP_IMAGES / "mbt-depth/Castle-simu"
DATA = Path(os.environ.get("PBVS_DATA", ROOT.parent / "shared" / "data"))
TEABOX = DATA / "stereo/visp-teabox"
UNITS = (1000, 180 / np.pi)  # from metres and radians to millimetres and degrees


@dataclass
class Shot:
    image: np.ndarray
    colour: np.ndarray | None = None
    depth: Depth | None = None

    @classmethod
    def of(cls, picture):
        if isinstance(picture, cls):
            return picture
        if picture.ndim == 2:
            return cls(picture)
        return cls(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), picture)


@dataclass
class Clip:
    """`frames[i][c]` is camera c's image, or its `Shot`. `mounts` are `base_M_camera`."""

    target: MeshTarget
    cameras: list
    frames: list
    mounts: list = field(default_factory=lambda: [np.eye(4)])
    truths: list = field(default_factory=list)
    rate: float = 30.0

    def views(self, images, stamp):
        shots = zip(self.cameras, self.mounts, map(Shot.of, images), strict=True)
        return [
            View(stamp, Features(), camera, mount, index, **vars(shot))
            for index, (camera, mount, shot) in enumerate(shots)
        ]

    def estimator(self, name="vvs_wls", backend="cpu"):
        names = tuple(f"camera{index}" for index in range(len(self.cameras)))
        cell = Cell(cameras=names, appearance=AppearanceSettings(backend))
        return create_estimator(name, Setup(self.target, cell))

    def play(self, estimator=None, frames=None):
        """Each frame's estimate, or None."""
        estimator = estimator or self.estimator()
        return [
            estimator.correct_together(self.views(images, index / self.rate))
            for index, images in enumerate(frames or self.frames)
        ]

    def without(self, *fields):
        """The clip without its `colour`, its `depth` or both."""
        blank = dict.fromkeys(fields)
        frames = [[replace(Shot.of(shot), **blank) for shot in shots] for shots in self.frames]
        return replace(self, frames=frames)

    def starting(self, initial_pose):
        return replace(self, target=replace(self.target, initial_pose=initial_pose))

    def errors(self, estimates):
        """Millimetres and degrees from the truth; infinite where the object was lost."""
        errors = [
            se3.separation(estimate.base_M_target, truth) if estimate else (np.inf, np.inf)
            for estimate, truth in zip(estimates, self.truths, strict=True)
        ]
        return np.multiply(errors, UNITS)


def read_cao(*paths):
    """The vertices of models in ViSP's format, and their polygons cut into fans."""
    vertices, faces = [], []
    for path in paths:
        lines = [re.split("#|name", line)[0].split() for line in path.read_text().splitlines()]
        rows, start = [line for line in lines if line][1:], len(vertices)
        count = int(rows[0][0])
        vertices += rows[1 : count + 1]
        for row in rows[count + 4 : count + 4 + int(rows[count + 3][0])]:
            corners = [start + int(index) for index in row[1:]]
            faces += [[corners[0], *corners[k : k + 2]] for k in range(1, len(corners) - 1)]
    return np.array(vertices, float), np.array(faces)


def castle(with_cube=False):
    truths = [np.loadtxt(path) for path in sorted(CASTLE.glob("CameraPose/*.txt"))]
    vertices, faces = read_cao(*sorted(CASTLE.glob("Models/chateau_parts/*.cao")))
    if with_cube:
        more, sides = read_cao(CASTLE / "Models/cube.cao")
        more = more @ np.array([[-1, 0, 0], [0, 0, 1], [0, 1, 0]]) + (-0.2, 0.12, -0.15)
        vertices, faces = np.vstack([vertices, more]), np.vstack([faces, sides + len(vertices)])
    target, frames = MeshTarget.of(vertices, faces, truths[0]), _images(CASTLE / "Images")
    return Clip(target, [Camera(640, 480, 700, 700, 320, 240)], frames, truths=truths)


def cube():
    first = np.loadtxt(VISP_IMAGES / "mbt/cube.0.pos")
    pose = se3.compose(se3.exp_rotation(first[3:]), first[:3])
    target = MeshTarget.of(*read_cao(VISP_IMAGES / "mbt/cube.cao"), pose)
    camera = Camera(640, 480, 547.737, 542.074, 338.704, 234.508)
    return Clip(target, [camera], _images(VISP_IMAGES / "mbt/cube"))


@cache
def teabox():
    """It has no poses. The first is model-labelled, from the box's corners in the left image."""
    cameras, videos = [], []
    for side in ("left", "right"):
        text = (TEABOX / f"teabox_{side}.xml").read_text()
        numbers = [float(re.search(f"<{tag}>(.*?)<", text)[1]) for tag in ("px", "py", "u0", "v0")]
        cameras.append(Camera(640, 480, *numbers))
        video, images = cv2.VideoCapture(str(TEABOX / f"teabox_{side}.mp4")), []
        while (frame := video.read())[0]:
            images.append(cv2.cvtColor(frame[1], cv2.COLOR_BGR2GRAY))
        videos.append(images)
    vertices, faces = read_cao(TEABOX / "teabox_left.cao")
    pixels = np.array([[245, 339], [266, 400], [511, 385], [523, 324], [500, 235], [251, 252]])
    corners, rays = vertices[[0, 1, 2, 3, 4, 7]], cameras[0].rays(pixels)
    _, turn, shift = cv2.solvePnP(corners, rays, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP)
    pose = se3.compose(se3.exp_rotation(turn.ravel()), shift.ravel())
    mounts = [np.eye(4), se3.inverse(np.loadtxt(TEABOX / "cRightMcLeft.txt"))]
    frames = list(zip(*videos, strict=True))
    return Clip(MeshTarget.of(vertices, faces, pose), cameras, frames, mounts)


def _images(folder):
    return [[cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)] for path in sorted(folder.glob("*.pgm"))]
