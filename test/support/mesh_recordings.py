"""Real recordings in colour or with depth, read in place."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np

from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.target_file import load_target
from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.depth import Depth
from support import mesh_data
from support.mesh_data import CASTLE, DATA, Clip, Shot

REAL_CASTLE = CASTLE.with_name("castel")


@cache
def desk(name):
    """The cube or the dragon of `visp-rbt`. They stand still, and the camera's motion is known."""
    clip = _rgbd(DATA / "visp-rbt", name)
    rows = np.loadtxt(DATA / "visp-rbt/motion.csv", delimiter=",", skiprows=1)
    truths = [se3.pose(row[1:4], row[4:]) @ clip.target.initial_pose for row in rows]
    return replace(clip, truths=truths)


@cache
def kitchen():
    """It holds no target."""
    return _rgbd(DATA / "kitchen", "cube")


@cache
def video(name):
    """The cube that a mug passes, or the red dragon."""
    folder = DATA / "visp-videos"
    capture = cv2.VideoCapture(str(folder / ("cube_video.mp4" if name == "cube" else "dragon.mp4")))
    frames = []
    while (frame := capture.read())[0]:
        frames.append([Shot.of(frame[1])])
    camera = load_camera((folder if name == "cube" else DATA / "visp-rbt") / "camera.yaml")
    target = load_target(folder / f"{name}.target.yaml")
    return Clip(target, [camera], frames, rate=capture.get(cv2.CAP_PROP_FPS))


def castle_with_depth(with_cube=False):
    """`Castle-simu`, whose depth camera stands 5 cm beside the other."""
    clip = mesh_data.castle(with_cube)
    paths, mount = sorted(CASTLE.glob("Depth/*.bin")), se3.pose((0.05, 0, 0))
    depths = [Depth(_raw_depth(path, 2 / 65535), clip.cameras[0], mount) for path in paths]
    frames = [[Shot(image, depth=d)] for (image,), d in zip(clip.frames, depths, strict=True)]
    return replace(clip, frames=frames)


def real_castle():
    """The real castle, from a RealSense whose depth is not aligned. It has no true poses."""
    first = np.loadtxt(REAL_CASTLE / "chateau.0.pos")
    pose = se3.compose(se3.exp_rotation(first[3:]), first[:3])
    target = MeshTarget.of(*mesh_data.read_cao(*sorted(REAL_CASTLE.glob("*_parts/*.cao"))), pose)
    ranger = Camera(640, 480, 476.054, 476.053, 311.485, 246.283)
    mount = se3.inverse(np.loadtxt(REAL_CASTLE / "depth_M_color.txt"))
    frames = []
    for path in sorted(REAL_CASTLE.glob("castel/*.pgm")):
        metres = _raw_depth(path.with_name(f"depth_{path.stem}.bin"), 0.000124986647)
        image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        frames.append([Shot(image, depth=Depth(metres, ranger, mount))])
    return Clip(target, [Camera(640, 480, 615.167, 615.168, 312.189, 243.437)], frames)


def scatter(clip, estimates):
    """Millimetres and degrees by which each estimate on the desk is from the first, in the room."""
    pairs = zip(clip.truths, estimates, strict=True)
    poses = [se3.inverse(truth) @ estimate.base_M_target for truth, estimate in pairs if estimate]
    return np.multiply([se3.separation(pose, poses[0]) for pose in poses], mesh_data.UNITS)


def turns_behind_the_mug(estimates, first=0):
    """Degrees from the resting cube's pose in frame 500, in frames 560 to 659 of its video."""
    rest = estimates[500 - first].base_M_target
    hidden = filter(None, estimates[560 - first : 660 - first])
    return [np.degrees(se3.separation(estimate.base_M_target, rest)[1]) for estimate in hidden]


def _raw_depth(path, unit):
    """The height and the width, then 16-bit values."""
    shape = np.fromfile(path, "<u4", 2)
    return np.fromfile(path, "<u2", offset=8).reshape(shape) * np.float32(unit)


def _rgbd(folder, name):
    camera, frames = load_camera(folder / "camera.yaml"), []
    for path in sorted(folder.glob("color/*.jpg")):
        millimetres = cv2.imread(str(folder / f"depth/{path.stem}.png"), cv2.IMREAD_UNCHANGED)
        metres = np.where(millimetres < 65535, millimetres, 0) * np.float32(0.001)
        frames.append([replace(Shot.of(cv2.imread(str(path))), depth=Depth(metres, camera))])
    return Clip(load_target(folder / f"{name}.target.yaml"), [camera], frames)
