"""A flat target of which a plugin gives a picture."""

from collections.abc import Sequence

import cv2
import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.canvas import Canvas, plane_homography

_CORNERS = np.array([(x, y, 0) for x in (-1, 0, 1) for y in (-1, 0, 1)])


class PicturePainter:
    """The `image` is `width` metres wide, and lies in the plane z = 0 about the target's origin."""

    def __init__(self, image: Array, width: float) -> None:
        self._image = np.array(image, np.float32)
        if self._image.ndim != 2 or min(self._image.shape) < 2 or not width > 0:
            raise InputError("a target's picture must be a grey image, and its width in metres.")
        rows, columns = self._image.shape
        self._texel = width / columns
        self._half = self._texel * np.array([columns - 1, rows - 1, 0]) / 2
        self._blurred: dict[int, Array] = {}  # by the texels that a pixel covers

    def paint(self, canvas: Canvas, poses: Sequence[Array], hidden: Sequence[int]) -> None:
        middle = poses[len(poses) // 2]
        if (box := canvas.box(se3.transform(middle, self._half * _CORNERS))) is None:
            return
        left, right, top, bottom = box
        if left >= right or top >= bottom:
            return
        pixels, rays = canvas.image[top:bottom, left:right], canvas.rays[top:bottom, left:right]
        pitch = canvas.rays[top, left + 1, 0] - canvas.rays[top, left, 0]
        texture = self._texture(pitch * middle[2, 3] / self._texel)
        layers = [pixels.copy() for _ in poses]
        for pose, layer in zip(poses, layers, strict=True):
            places = cv2.perspectiveTransform(
                rays, plane_homography(pose, -self._half, self._texel)
            )
            cv2.remap(
                texture, np.float32(places), None, cv2.INTER_LINEAR, layer, cv2.BORDER_TRANSPARENT
            )
        pixels[:] = np.mean(layers, axis=0)

    def _texture(self, texels: float) -> Array:
        """The picture, averaged over the area of one pixel so that it does not alias."""
        size = 2 * min(max(round((texels - 1) / 2), 0), 15) + 1
        if size not in self._blurred:
            self._blurred[size] = cv2.blur(self._image, (size, size))
        return self._blurred[size]
