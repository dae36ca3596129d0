"""Compiling the kernels, or loading them from the cache, so that no frame waits for it."""

from functools import cache

import numpy as np

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.mesh_file import Texture
from pbvs_ros.estimation.appearance import search
from pbvs_ros.estimation.appearance.backend import CpuBackend
from pbvs_ros.estimation.appearance.descent import descend, marginalise
from pbvs_ros.estimation.appearance.eye import Eye, Look
from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.estimation.appearance.smoother import Smoother
from pbvs_ros.estimation.appearance.texture import Shader
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera


@cache
def compile_kernels() -> None:
    """Run each kernel, through its usual caller, on a speckled triangle."""
    image = np.random.default_rng(0).integers(256, size=(64, 64)).astype(np.uint8)
    corners = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
    pose = se3.pose((0, 0, 1))
    texture = Texture([image], np.zeros(1, int), corners[None, :, :2])
    model = Model(MeshTarget.of(corners, np.array([[0, 1, 2]]), pose, texture))
    eye = Eye(Camera(64, 64, 50, 50, 32, 32), model, CpuBackend(model), Shader(model, texture))
    eye.noise.observe(image)
    window = eye.lens.cut(image, se3.transform(pose, model.corners), 10)
    assert window is not None
    look = Look(eye, window, np.eye(4), 0)
    template = look.imagine(pose)
    assert template is not None
    look.compare(template.levels[-1], pose, 1.0)
    edges = look.edges(pose, 50, 5)
    system, distances = edges.equations(pose, 1.0, 1.0)
    edges.evidence(distances)
    marginalise(system, np.eye(6))
    descend(system, 1.0, 1.0, pose)
    smoother = Smoother()
    for stamp in (0.0, 0.1):
        smoother.update(stamp, pose, np.eye(6))
    search.candidates(look, pose, 1)
