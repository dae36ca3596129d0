"""A camera's image for the page, with what was found in it and the outlines of meshes."""

import cv2
import numpy as np

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.viewer.snapshot import CameraView
from pbvs_ros.vision.overlay import draw_overlay

TARGET, GOAL, PLACED = (255, 140, 0), (0, 190, 255), (175, 110, 255)
_WIDTH = 640
_MAX_TRIANGLES = 4000


def picture(view: CameraView, target: Target, goal: Array | None, placed: Array | None) -> Array:
    """In RGB. `goal` and `placed` are poses of the target in this camera."""
    camera, found = view.camera, view.camera_M_target
    if camera is None:
        canvas = cv2.cvtColor(view.image, cv2.COLOR_GRAY2RGB)
    else:
        canvas = draw_overlay(view.image, camera, target, view.features, found, goal)
        for pose, colour in ((found, TARGET), (placed, PLACED)):
            if pose is not None and isinstance(target, MeshTarget):
                canvas = _with_mesh(canvas, camera, target, pose, colour)
    scale = min(1.0, _WIDTH / max(canvas.shape))
    return cv2.resize(canvas, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def _with_mesh(
    canvas: Array, camera: Camera, mesh: MeshTarget, pose: Array, colour: tuple[int, int, int]
) -> Array:
    faces = mesh.faces[:: 1 + len(mesh.faces) // _MAX_TRIANGLES]
    corners = se3.transform(pose, mesh.vertices[faces.ravel()])
    pixels = camera.project(corners).reshape(-1, 3, 2)
    is_drawn = (corners[:, 2] > 0).reshape(-1, 3).all(axis=1)
    is_drawn &= (np.abs(pixels) < 1e4).all(axis=(1, 2))
    lined, weight = canvas.copy(), max(1, round(canvas.shape[1] / _WIDTH))
    triangles = list(np.rint(pixels[is_drawn]).astype(np.int32))
    cv2.polylines(lined, triangles, True, colour, weight, cv2.LINE_AA)
    return cv2.addWeighted(lined, 0.6, canvas, 0.4, 0)
