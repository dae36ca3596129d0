"""Where the mesh is rendered and the photometric cost is reduced."""

import threading
from typing import Protocol

import numpy as np

from pbvs_ros.estimation.appearance.images.window import Window
from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.estimation.appearance.patches.term import Patches, reduce_patches
from pbvs_ros.estimation.appearance.rendering.raster import rasterise
from pbvs_ros.geometry.se3 import Array


class Backend(Protocol):
    is_threaded: bool  # whether cameras may use it at the same time

    def render(self, camera_M_body: Array, pinhole: Array, shape: tuple[int, int]) -> Array:
        """The index of the face at each pixel, or -1."""

    def reduce(
        self, patches: Patches, window: Window, projection: Array, noise: float, cutoff: float
    ) -> tuple[Array, int, int]:
        """As `reduce_patches`. `projection` is from body points to the patches' level."""


class CpuBackend:
    is_threaded = True

    def __init__(self, model: Model) -> None:
        self._model = model
        self._scratch = threading.local()

    def render(self, camera_M_body: Array, pinhole: Array, shape: tuple[int, int]) -> Array:
        model = self._model
        seen = np.full(shape, -1, np.int32)
        rasterise(model.vertices, model.faces, camera_M_body, pinhole, self._nearness(seen), seen)
        return seen

    def reduce(
        self, patches: Patches, window: Window, projection: Array, noise: float, cutoff: float
    ) -> tuple[Array, int, int]:
        image = window.levels[patches.level]
        return reduce_patches(patches.samples, patches.axes, image, projection, noise, cutoff)

    def _nearness(self, seen: Array) -> Array:
        """This thread's depth buffer, cleared. Fresh pages would cost more than the drawing."""
        if len(getattr(self._scratch, "buffer", ())) < seen.size:
            self._scratch.buffer = np.empty(2 * seen.size, np.float32)
        nearness = self._scratch.buffer[: seen.size].reshape(seen.shape)
        nearness.fill(0)
        return nearness


def create_backend(name: str, model: Model) -> Backend:
    if name == "opengl":
        from pbvs_ros.estimation.appearance.rendering.opengl import OpenGlBackend  # needs ModernGL

        return OpenGlBackend(model)
    return CpuBackend(model)
