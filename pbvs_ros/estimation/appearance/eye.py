"""One camera: what is remembered of it, and one of its images."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbvs_ros.estimation.appearance.backend import Backend
from pbvs_ros.estimation.appearance.edges import Edges, find_edges
from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.estimation.appearance.noise import ImageNoise
from pbvs_ros.estimation.appearance.outline import visible_edges
from pbvs_ros.estimation.appearance.patches import Patches
from pbvs_ros.estimation.appearance.template import Template, cut_template
from pbvs_ros.estimation.appearance.texture import Shader
from pbvs_ros.estimation.appearance.window import LEVELS, Lens, Window
from pbvs_ros.estimation.interface import View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array

_SHRINKS = np.array([[[0.5**level], [0.5**level], [1.0]] for level in range(LEVELS)])


class Eye:
    """`support` is the share of the model's edges that this camera has lately confirmed."""

    def __init__(self, camera: Camera, model: Model, backend: Backend, shader: Shader | None):
        self.model = model
        self.backend = backend
        self.shader = shader
        self.lens = Lens(camera)
        self.noise = ImageNoise()
        self.template: Template | None = None
        self.support: float | None = None

    def forget(self) -> None:
        self.template = self.support = None

    def look(self, view: View, base_M_body: Array, margin: float) -> "Look | None":
        """The part of a view within `margin` pixels of the object; None if that is out of sight."""
        assert view.image is not None
        camera_M_base = se3.inverse(view.base_M_camera)
        corners = se3.transform(camera_M_base @ base_M_body, self.model.corners)
        window = self.lens.cut(view.image, corners, margin)
        return Look(self, window, camera_M_base, view.camera_index) if window else None


@dataclass(frozen=True, eq=False)
class Look:
    """A window of one image. Poses given to its methods are `base_M_body`."""

    eye: Eye
    window: Window
    camera_M_base: Array
    camera_index: int

    @cached_property
    def _projections(self) -> Array:
        """From the base frame to each level's homogeneous pixels."""
        fx, fy, cx, cy = self.window.pinhole.tolist()
        return _SHRINKS * (np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]) @ self.camera_M_base[:3])

    def pixels_per_metre(self, pose: Array) -> float:
        distance = math.hypot(*(self.camera_M_base[:3] @ pose[:, 3]).tolist())
        return self.window.pinhole.item(0) / max(distance, self.eye.model.radius)

    def render(self, pose: Array) -> Array:
        window = self.window
        return self.eye.backend.render(self.camera_M_base @ pose, window.pinhole, window.shape)

    def outline(self, camera_M_body: Array, count: int, level: int = 0) -> Array:
        """What `visible_edges` gives for a rendering at one level of the pyramid."""
        pinhole, shape = self.window.pinhole / 2**level, self.window.levels[level].shape
        seen = self.eye.backend.render(camera_M_body, pinhole, shape)
        return visible_edges(self.eye.model, camera_M_body, pinhole, seen, count)

    def edges(self, pose: Array, count: int, reach: int) -> Edges:
        """The steps of grey within `reach` pixels of `count` points on the visible edges."""
        camera_M_body = self.camera_M_base @ pose
        samples = self.outline(camera_M_body, count)
        return find_edges(samples, self.window, camera_M_body, self.eye.noise.variance, reach)

    def compare(self, patches: Patches, pose: Array, cutoff: float) -> tuple[Array, int, int]:
        """The photometric equations, and how many patches match of how many in the image."""
        projection = self._projections[patches.level] @ pose
        noise = self.eye.noise.variance / 2**patches.level
        return self.eye.backend.reduce(patches, self.window, projection, noise, cutoff)

    def learn(self, pose: Array, doubt: Array) -> Template:
        """The template that this image gives, if the object is at `pose`."""
        model = self.eye.model
        noise = self.eye.noise.variance
        camera_M_body = self.camera_M_base @ pose
        return cut_template(model, self.window, self.render(pose), camera_M_body, noise, doubt)

    def imagine(self, pose: Array) -> Template | None:
        """The template that the mesh's texture gives, if it has one."""
        if self.eye.shader is None:
            return None
        seen = self.render(pose)
        camera_M_body = self.camera_M_base @ pose
        window = self.eye.shader.shade(seen, camera_M_body, self.window.pinhole)
        return cut_template(self.eye.model, window, seen, camera_M_body, 1.0, None)
