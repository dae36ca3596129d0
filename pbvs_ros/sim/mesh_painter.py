"""A mesh, by casting rays. Nothing here is shared with the estimators that track it."""

from collections.abc import Sequence

import cv2
import numpy as np

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.canvas import Canvas
from pbvs_ros.sim.ray_caster import cast

_PLAIN = 215.0  # grey level of a surface with no texture, in full light
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
_SUBPIXELS = (np.column_stack([np.arange(8), np.arange(8) * 3 % 8]) - 3.5) / 8
_MOMENTS = (np.array([0, 5, 3, 6, 7, 2, 4, 1]) + 0.5) / 8  # theirs, as shares of the exposure


class MeshPainter:
    """One ray a pixel, and eight more, spread over the exposure, where neighbours differ."""

    def __init__(self, target: MeshTarget) -> None:
        self._target = target
        self._see(np.zeros((1, 2)), np.eye(4))  # compiles, so that no frame waits

    def paint(self, canvas: Canvas, poses: Sequence[Array], hidden: Sequence[int]) -> None:
        middle = poses[len(poses) // 2]
        corners = se3.transform(middle, self._target.points)
        box = canvas.box(corners)
        if corners[:, 2].min() < 0.01 < corners[:, 2].max():
            box = (0, canvas.image.shape[1], 0, canvas.image.shape[0])
        if box is None or box[0] == box[1] or box[2] == box[3]:
            return
        left, right, top, bottom = box
        image, depth = canvas.image[top:bottom, left:right], canvas.depth[top:bottom, left:right]
        rays = canvas.rays[top : bottom + 1, left : right + 1]
        grey, distance = self._see(rays[:-1, :-1], middle)
        is_front = distance < depth
        marked = np.where(is_front, grey, -99).astype(np.float32)
        v, u = np.nonzero(cv2.morphologyEx(marked, cv2.MORPH_GRADIENT, _CROSS) > 3)
        centres, behind, limit = rays[v, u], image[v, u], depth[v, u]
        across, down, total = rays[v, u + 1] - centres, rays[v + 1, u] - centres, np.zeros(len(v))
        for index, pose in enumerate(poses):
            x, y = _SUBPIXELS[(_MOMENTS * len(poses)).astype(int) == index].T[..., None, None]
            fine, reach = self._see(centres + x * across + y * down, pose)
            total += np.where(reach < limit, fine, behind).sum(axis=0)
        np.copyto(image, grey, where=is_front)
        np.copyto(depth, distance, where=is_front)
        image[v, u] = total / len(_SUBPIXELS)

    def _see(self, rays: Array, camera_M_target: Array) -> tuple[Array, Array]:
        """The radiance and depth along an array of rays."""
        points = se3.transform(camera_M_target, self._target.vertices)
        shape, rays = rays.shape[:-1], np.ascontiguousarray(rays).reshape(-1, 2)
        met, depths, light = cast(points, self._target.faces, rays)
        grey = self._albedo(points, rays, met) * light[:, 0] + light[:, 1]
        return grey.reshape(shape), depths.reshape(shape)

    def _albedo(self, points: Array, rays: Array, met: Array) -> Array:
        albedo, texture = np.full(len(rays), _PLAIN), self._target.texture
        if texture is None:
            return albedo
        for index, image in enumerate(texture.images):
            own = (met >= 0) & (texture.indices[met] == index)
            corners = points[self._target.faces[met[own]]].transpose(0, 2, 1)
            weights = np.linalg.solve(corners, np.insert(rays[own], 2, 1, axis=1)[..., None])
            places = (weights * texture.places[met[own]]).sum(axis=1) / weights.sum(axis=1)
            x, y = (np.floor(places * image.shape[::-1]).astype(int) % image.shape[::-1]).T
            albedo[own] = image[y, x]
        return albedo
