"""Real images, and meshes that are not in them. Any find is false."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from support import mesh_data, mesh_recordings, mesh_scenes
from support.cells import VISP_IMAGES
from support.mesh_data import DATA, Clip, Shot

# Each scene's loader or pictures, and the shapes that it holds or nearly holds.
SCENES = {
    "kitchen": (mesh_recordings.kitchen, ()),
    "desk": (lambda: mesh_recordings.desk("cube"), ("cube", "dragon")),
    "mug": (lambda: mesh_recordings.video("cube"), ("cube",)),
    "mire-2": (VISP_IMAGES / "mire-2/*.pgm", ()),
    "poster": (VISP_IMAGES / "cube/*.pgm", ("cube",)),
    "mbt/cube": (VISP_IMAGES / "mbt/cube/*.pgm", ("cube",)),
    "chessboard": (DATA / "stereo/opencv-chessboard/*.jpg", ()),
    "castle": (mesh_recordings.real_castle, ("castle",)),
    "teabox": (mesh_data.teabox, ()),
    "tags": (VISP_IMAGES / "AprilTag/*.pgm", ()),
    "charuco": (DATA / "franka-charuco/**/image.png", ()),
    "dot grid": (DATA / "rosi-dotgrid/**/*.png", ()),
}


@cache
def shapes():
    box = trimesh.creation.box
    legs = [box((0.1, 0.06, 0.01)), box((0.01, 0.06, 0.05)).apply_translation((0.045, 0, 0.03))]
    solids = {
        "cube": box((0.085, 0.085, 0.085)),
        "slab": box((0.12, 0.07, 0.02)),
        "can": trimesh.creation.cylinder(0.03, 0.11, sections=48),
        "bracket": trimesh.util.concatenate(legs),
    }
    targets = {name: MeshTarget.of(s.vertices, s.faces, None) for name, s in solids.items()}
    return targets | {
        "jack": mesh_scenes.part(),
        "plug": mesh_scenes.part("plug"),
        "pebble": mesh_scenes.pebble(30),
        "ribbed": mesh_scenes.ribbed_block(12),
        "dragon": mesh_recordings.desk("dragon").target,
    }


@cache
def scene(name):
    """A clip of one camera, with no target. Pictures without a calibration get a likely one."""
    source = SCENES[name][0]
    if callable(source):
        clip = source()
        return Clip(None, clip.cameras[:1], [shots[:1] for shots in clip.frames])
    frames = []
    for path in sorted(source.parents[-1].glob(str(source.relative_to(source.anchor)))):
        picture = cv2.imread(str(path), cv2.IMREAD_ANYCOLOR)
        while picture.shape[1] > 1000:
            picture = cv2.pyrDown(picture)
        frames.append([Shot.of(picture)])
    height, width = frames[0][0].image.shape
    return Clip(None, [Camera(width, height, 600, 600, width / 2, height / 2)], frames)


def trial(name, random, length):
    """A shape's name, and `length` frames in which it is said to be at a random place.

    Every third start faces the camera squarely, and so lines up with furniture and with print.
    """
    clip = scene(name)
    shape = random.choice([shape for shape in shapes() if shape not in SCENES[name][1]])
    target, camera = shapes()[shape], clip.cameras[0]
    if random.random() < 1 / 3:
        quarters = Rotation.from_euler("xyz", 90 * random.integers(4, size=3), degrees=True)
        rotation = se3.exp_rotation(random.normal(0, 0.1, 3)) @ quarters.as_matrix()
    else:
        rotation = se3.rotation_from_quaternion(random.normal(size=4))
    pixel = random.uniform(0.25, 0.75, (1, 2)) * (camera.width, camera.height)
    centre = np.append(camera.rays(pixel), 1) * random.uniform(0.3, 0.7)
    start = se3.compose(rotation, centre - rotation @ target.centre)
    first = random.integers(max(1, len(clip.frames) - length + 1))
    frames = clip.frames[first : first + length]
    return shape, replace(clip, target=target, frames=frames).starting(start)
