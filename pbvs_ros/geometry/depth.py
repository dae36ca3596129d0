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
