"""Meshes, and clips of them from the simulator's renderer."""

from dataclasses import replace
from functools import cache, lru_cache

import cv2
import numpy as np
import trimesh

from pbvs_ros.config.files import shipped
from pbvs_ros.config.target_file import load_target
from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.mesh_file import Texture
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.sim.loop import calibration
from pbvs_ros.sim.ray_caster import cast
from pbvs_ros.sim.render import Renderer
from pbvs_ros.sim.scenario import Optics
from support.mesh_data import Clip, Shot

OPTICS = Optics(focal=800)
START = se3.compose(se3.exp_rotation(np.array([0.6, -0.4, 0.1])), (0.02, 0.01, 0.4))
VELOCITY = np.array([0.04, -0.03, 0.03, 0.2, 0.3, -0.3])
WALL = 0.6  # metres from the camera
MOUNTS = [np.eye(4), se3.compose(se3.exp_rotation(np.array([0, -0.6, 0])), (0.24, 0, 0.06))]


@cache
def part(name="jack"):
    return replace(load_target(shipped(f"sim/{name}.target.yaml")), initial_pose=START)


@cache
def printed_box(seed=0):
    """A box with the same random print on each side."""
    box, random = trimesh.creation.box((0.1, 0.07, 0.05)), np.random.default_rng(seed)
    image = cv2.resize(random.uniform(30, 255, (16, 16)), (256, 256), interpolation=cv2.INTER_CUBIC)
    across = np.sort(np.argsort(np.abs(box.face_normals), axis=1)[:, :2], axis=1)
    places = np.take_along_axis(box.triangles, across[:, None], axis=2) * 10 + 0.5
    texture = Texture([image.clip(0, 255).astype(np.uint8)], np.zeros(12, int), places)
    return MeshTarget.of(box.vertices, box.faces, START, texture)


def pebble(rings=224):
    """A smooth lump of about 2 · rings² triangles, with no crease."""
    angles = np.linspace(0, np.pi, rings + 1)
    polar, around = np.meshgrid(angles, 2 * angles)
    x, y, z = np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)
    radius = 1 + 0.25 * np.sin(4 * x + 1) * np.cos(3 * y) + 0.2 * np.sin(5 * z + 2 * y)
    vertices = (np.stack([x, y, z], axis=2) * radius[..., None]).reshape(-1, 3) * (0.06, 0.04, 0.03)
    first = np.arange(len(vertices)).reshape(rings + 1, -1)[:-1, :-1].reshape(-1, 1)
    faces = np.vstack([first + np.array(k) for k in ([0, 1, rings + 2], [0, rings + 2, rings + 1])])
    return MeshTarget.of(vertices, faces, START)


def ribbed_block(ribs):
    """A plain heat sink, with ribs 2 mm high."""
    box, places = trimesh.creation.box, np.linspace(-0.048, 0.048, ribs)
    fins = [box((0.05 / ribs, 0.07, 0.002)).apply_translation((x, 0, -0.016)) for x in places]
    block = trimesh.util.concatenate([box((0.1, 0.07, 0.03)), *fins])
    return MeshTarget.of(block.vertices, block.faces, START)


def with_depth(clip):
    """The clip with what a coarse depth camera, 3 cm aside, sees of the target and a wall."""
    camera, mount = clip.cameras[0].resized(240, 180), se3.pose((0.03, 0, 0))
    rays = camera.rays(np.indices((180, 240))[::-1].reshape(2, -1).T)
    random, frames = np.random.default_rng(0), []
    for (image,), truth in zip(clip.frames, clip.truths, strict=True):
        points = se3.transform(se3.inverse(mount) @ truth, clip.target.vertices)
        metres = np.minimum(cast(points, clip.target.faces, rays)[1], WALL).reshape(180, 240)
        metres += random.normal(0, 0.0005, metres.shape)
        metres[random.random(metres.shape) < 0.03] = 0
        frames.append([Shot(image, depth=Depth(metres.astype(np.float32), camera, mount))])
    return replace(clip, frames=frames)


def still(target, pose, count):
    """One image and its depth, over and over."""
    clip = with_depth(film(target, 1, start=pose))
    return replace(clip, frames=clip.frames * count, truths=[pose] * count)


def film(target, count, cameras=1, velocity=VELOCITY, optics=OPTICS, seed=0, start=START):
    """The target moving steadily, at 30 frames a second. Clips share their read-only images."""
    truths = [se3.plus(start, velocity * index / 30) for index in range(count)]
    videos = []
    for camera in range(cameras):
        renderer, images = _video(target, camera, optics, seed, (*start.flat, *velocity))
        for pose in truths[len(images) :]:
            images.append(renderer.render([se3.inverse(MOUNTS[camera]) @ pose]))
            images[-1].setflags(write=False)
        videos.append(images[:count])
    frames = [list(images) for images in zip(*videos, strict=True)]
    return Clip(target, [calibration(optics)] * cameras, frames, MOUNTS[:cameras], truths)


@lru_cache(maxsize=16)
def _video(target, camera, optics, seed, motion):
    """One camera's renderer, and the images of this motion that it has made so far."""
    return Renderer(optics, target, seed, noise_seed=camera), []
