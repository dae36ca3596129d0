"""The textured mesh as a camera would see it, without lighting."""

import cv2
import numpy as np

from pbvs_ros.config.targets.mesh_file import Texture
from pbvs_ros.estimation.appearance.images.window import Window, build_window
from pbvs_ros.estimation.appearance.model import Model, viewpoint
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array


class Shader:
    """Keeps each image at every halved size, and draws it from the one nearest a pixel's."""

    def __init__(self, model: Model, texture: Texture) -> None:
        self._model = model
        self._indices = texture.indices[model.source_faces]
        places, corners = texture.places[model.source_faces], model.vertices[model.faces]
        sides, spans = corners[:, 1:] - corners[:, :1], places[:, 1:] - places[:, :1]
        gram = sides @ sides.transpose(0, 2, 1)
        gram += 1e-12 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(2)
        linear = spans.transpose(0, 2, 1) @ np.linalg.solve(gram, sides)
        offset = places[:, 0, :, None] - linear @ corners[:, 0, :, None]
        self._charts = np.concatenate([linear, offset], axis=2)  # from body points to places
        self._pyramids = []
        self._densities = []
        areas, covered = np.sqrt(np.abs(np.linalg.det(gram))), np.abs(np.linalg.det(spans))
        for index, image in enumerate(texture.images):
            own = self._indices == index
            pyramid = [image.astype(np.float32)]
            while min(pyramid[-1].shape) >= 8:
                size = (pyramid[-1].shape[1] // 2, pyramid[-1].shape[0] // 2)
                pyramid.append(cv2.resize(pyramid[-1], size, interpolation=cv2.INTER_AREA))
            self._pyramids.append(pyramid)
            texels = image.size * covered[own].sum() / (areas[own].sum() + 1e-30)
            self._densities.append(np.sqrt(texels))  # texels a metre

    def shade(self, seen: Array, camera_M_body: Array, pinhole: Array) -> Window:
        """The image for the rendering `seen`; NaN where the mesh has no texture."""
        rotation = np.ascontiguousarray(camera_M_body[:3, :3])
        eye = viewpoint(camera_M_body)
        places = np.zeros((*seen.shape, 2), np.float32)
        _chart(seen, self._model.planes, self._charts, rotation, eye, pinhole, places)
        indices = self._indices[seen]
        image = np.full(seen.shape, 128, np.float32)
        image[(seen >= 0) & (indices < 0)] = np.nan
        for index, pyramid in enumerate(self._pyramids):
            if (own := (seen >= 0) & (indices == index)).any():
                texels = self._densities[index] * np.linalg.norm(eye) / pinhole[0]
                source = pyramid[min(round(np.log2(max(texels, 1))), len(pyramid) - 1)]
                where = places * np.array(source.shape[::-1], np.float32) - np.float32(0.5)
                drawn = cv2.remap(source, where, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
                np.copyto(image, drawn, where=own)
        return build_window(image, pinhole)


@kernel
def _chart(
    seen: Array,
    planes: Array,
    charts: Array,
    rotation: Array,
    eye: Array,
    pinhole: Array,
    places: Array,
) -> None:
    ray = np.empty(3)
    for v in range(seen.shape[0]):
        for u in range(seen.shape[1]):
            face = seen[v, u]
            if face < 0:
                continue
            a, b = (u - pinhole[2]) / pinhole[0], (v - pinhole[3]) / pinhole[1]
            gap, along = planes[face, 3], 1e-30
            for k in range(3):
                ray[k] = a * rotation[0, k] + b * rotation[1, k] + rotation[2, k]
                gap -= planes[face, k] * eye[k]
                along += planes[face, k] * ray[k]
            for axis in range(2):
                place = charts[face, axis, 3]
                for k in range(3):
                    place += charts[face, axis, k] * (eye[k] + gap / along * ray[k])
                places[v, u, axis] = place % 1.0
