"""Compiling the kernels, or loading them from the cache, so that no frame waits for it."""

from functools import cache

import numpy as np

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.mesh_file import Texture
from pbvs_ros.estimation.appearance.depth.cloud import scene_cloud
from pbvs_ros.estimation.appearance.depth.point_pairs import PointPairs
from pbvs_ros.estimation.appearance.finding import sliding
from pbvs_ros.estimation.appearance.finding.evidence import weigh
from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.estimation.appearance.pose_filter import PoseFilter
from pbvs_ros.estimation.appearance.tracker import MeshTracker
from pbvs_ros.estimation.appearance.work import finish
from pbvs_ros.estimation.interface import View
from pbvs_ros.estimation.kalman import innovation
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.vision.features import Features


@cache
def compile_kernels() -> None:
    """Run each kernel, through its usual caller, on a speckled triangle."""
    colour = np.random.default_rng(0).integers(256, size=(64, 64, 3)).astype(np.uint8)
    image, camera = colour[..., 0].copy(), Camera(64, 64, 50, 50, 32, 32)
    depth = Depth(np.ones((64, 64), np.float32), camera)
    view = View(0.0, Features(), camera, image=image, depth=depth, colour=colour)
    corners = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
    pose = se3.pose((0, 0, 1))
    texture = Texture([image], np.zeros(1, int), corners[None, :, :2])
    model = Model(MeshTarget.of(corners, np.array([[0, 1, 2]]), pose, texture))
    tracker = MeshTracker(model, "cpu", 0.5)
    tracker.observe(view)
    (roi,) = tracker.rois([view], pose)
    weigh(tracker.aligner.fit([roi], [roi.rendered_template(pose)], pose, is_close=True))
    finish(sliding.candidates(roi, pose, 1))
    assert roi.depth is not None
    cloud = finish(scene_cloud(roi.depth, 0.1, 2.0))[0][:20]
    PointPairs(cloud, 2.0).match(cloud[0], cloud)
    innovation.likeliest_manoeuvre(np.zeros(6), np.eye(6), 1.0)
    pose_filter = PoseFilter()
    for stamp in (0.0, 0.1):
        pose_filter.update(stamp, pose, np.eye(6))
