"""A depth image, and the camera that took it."""

from dataclasses import dataclass, field

import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class Depth:
    """`metres` is float32, along the optical axis of `camera`, and 0 in a hole.

    `colour_M_depth` is this camera's pose in the optical frame of the image that it goes with. For
    aligned depth it is the identity, and the two cameras are the same.
    """

    metres: Array
    camera: Camera
    colour_M_depth: Array = field(default_factory=lambda: np.eye(4))

    def at(self, pixels: Array) -> Array:
        """The metres at the nearest pixels, and 0 outside the image."""
        pixels = np.round(pixels)
        is_inside: Array = np.all((pixels >= 0) & (pixels < self.metres.shape[::-1]), axis=1)
        columns, rows = np.where(is_inside[:, None], pixels, 0).astype(int).T
        return np.where(is_inside, self.metres[rows, columns], 0.0).astype(float)

    @classmethod
    def aligned(cls, metres: Array, camera: Camera) -> "Depth":
        """Depth that covers the same view as the images of `camera`, perhaps with fewer pixels."""
        height, width = metres.shape
        if (width, height) == (camera.width, camera.height):
            return cls(metres, camera)
        if abs(camera.height * width / camera.width - height) > 1:
            raise InputError(
                f"the depth is {width}×{height} and the images are {camera.width}×{camera.height}, "
                "so it is not aligned to them. Align it in the camera's driver."
            )
        return cls(metres, camera.resized(width, height))
