"""Rendered images and synthetic feature streams."""

import numpy as np

from pbvs_ros.config.targets.dots import DotTarget
from pbvs_ros.estimation import View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.sim.scenario import Optics
from pbvs_ros.vision.features import Features

OPTICS = Optics()
CAMERA = Camera(640, 480, OPTICS.focal, OPTICS.focal, *OPTICS.centre, OPTICS.distortion)
SQUARE = 0.075 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
SCATTER = np.array(
    [
        [-0.08, -0.05, 0],
        [0.06, -0.07, 0],
        [0.08, 0.03, 0],
        [0.01, 0.07, 0],
        [-0.06, 0.04, 0],
        [0, -0.01, 0],
    ]
)
RAISED = SCATTER + np.outer([0, -0.03, 0, -0.02, -0.04, 0], [0, 0, 1])


def dots(points, radius=0.008, polarity="light"):
    return DotTarget(np.array(points, float), np.ones(len(points)) * radius, polarity)


def pose(x=0.0, y=0.0, z=0.45, turn=(0, 0, 0)):
    return se3.compose(se3.exp_rotation(np.array(turn, float)), (x, y, z))


def view(target, stamp, base_M_target, random, noise=0.1, base_M_camera=None, ids=None, index=0):
    base_M_camera = np.eye(4) if base_M_camera is None else base_M_camera
    ids = np.arange(len(target.points)) if ids is None else np.array(ids, int)
    pixels = CAMERA.project(
        se3.transform(se3.inverse(base_M_camera) @ base_M_target, target.points[ids])
    )
    features = Features(ids, pixels + random.normal(0, noise, pixels.shape))
    return View(stamp, features, CAMERA, base_M_camera, index)


def assert_near(a_M_b, a_M_c, millimetres, degrees):
    distance, angle = se3.separation(a_M_b, a_M_c)
    assert 1e3 * distance < millimetres and np.degrees(angle) < degrees, (
        1e3 * distance,
        np.degrees(angle),
    )
