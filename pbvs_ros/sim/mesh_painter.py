"""A mesh, by casting rays. Nothing here is shared with the estimators that track it."""

from collections.abc import Sequence

import cv2
import numpy as np

from pbvs_ros.config.mesh import MeshTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.canvas import Canvas
from pbvs_ros.sim.ray_caster import build_tree, cast

_PLAIN = 215.0  # grey level of a surface with no texture, in full light
_LAMP = np.array([-0.45, -0.65, -0.6]) / np.linalg.norm([-0.45, -0.65, -0.6])  # from the camera
_SUBPIXELS = (np.column_stack([np.arange(8), np.arange(8) * 3 % 8]) - 3.5) / 8
_MOMENTS = (np.array([0, 5, 3, 6, 7, 2, 4, 1]) + 0.5) / 8  # theirs, as shares of the exposure


class MeshPainter:
    """One ray a pixel, and eight more, spread over the exposure, where neighbours differ."""

    def __init__(self, target: MeshTarget) -> None:
        self._target, corners = target, target.vertices[target.faces]
        self._order, self._boxes = build_tree(corners)
        a, b, c = corners[self._order].transpose(1, 0, 2)
        normals = np.cross(b - a, c - a)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
        self._triangles = np.hstack([a, b - a, c - a, normals])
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
        grey, distance = (part.reshape(image.shape) for part in self._see(rays[:-1, :-1], middle))
        is_front = distance < depth
        marked = np.where(is_front, grey, -99).astype(np.float32)
        v, u = np.nonzero(cv2.morphologyEx(marked, cv2.MORPH_GRADIENT, np.ones((3, 3))) > 2)
        centres, behind, limit = rays[v, u], image[v, u], depth[v, u]
        across, down, total = rays[v, u + 1] - centres, rays[v + 1, u] - centres, np.zeros(len(v))
        for index, (x, y) in enumerate(_SUBPIXELS):
            pose = poses[int(_MOMENTS[index] * len(poses))]
            fine, reach = self._see(centres + x * across + y * down, pose)
            total += np.where(reach < limit, fine, behind)
        image[is_front], depth[is_front] = grey[is_front], distance[is_front]
        image[v, u] = total / len(_SUBPIXELS)

    def _see(self, rays: Array, camera_M_target: Array) -> tuple[Array, Array]:
        """The radiance and depth along rays."""
        pose, rays = se3.inverse(camera_M_target), np.ascontiguousarray(rays).reshape(-1, 2)
        hits = cast(self._triangles, self._boxes, rays, pose, pose[:3, :3] @ _LAMP)
        albedo = np.full(len(rays), _PLAIN)
        if texture := self._target.texture:
            faces = self._order[hits[:, 1].astype(int)]
            for index, image in enumerate(texture.images):
                own = (hits[:, 1] >= 0) & (texture.indices[faces] == index)
                a, b, c = texture.places[faces[own]].transpose(1, 0, 2)
                places = a + hits[own, 2:3] * (b - a) + hits[own, 3:4] * (c - a)
                x, y = (np.floor(places * image.shape[::-1]).astype(int) % image.shape[::-1]).T
                albedo[own] = image[y, x]
        return albedo * hits[:, 4] + hits[:, 5], hits[:, 0]
