"""What the tracker keeps of each camera, and the region of interest in one of its images."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbvs_ros.estimation.appearance.depth.term import (
    HOLE,
    NEARER,
    DepthImage,
    Surface,
    visible_surface,
)
from pbvs_ros.estimation.appearance.edges.outline import visible_edges
from pbvs_ros.estimation.appearance.edges.term import Edges, find_edges
from pbvs_ros.estimation.appearance.images.noise import ImageNoise
from pbvs_ros.estimation.appearance.images.window import LEVELS, Lens, Window
from pbvs_ros.estimation.appearance.model import Model, rendered_area
from pbvs_ros.estimation.appearance.occlusion import Occlusion
from pbvs_ros.estimation.appearance.patches.template import Template, cut_template
from pbvs_ros.estimation.appearance.patches.term import SIZE, Patches, correlations
from pbvs_ros.estimation.appearance.rendering.backend import Backend
from pbvs_ros.estimation.appearance.rendering.texture import Shader
from pbvs_ros.estimation.interface import View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array

_LEAST_MATCHED = 12  # patches that must match before those that do not are taken for hidden
_LEAST_HIDDEN = 4  # points; fewer are strays, and no occluder
_SHRINKS = np.array([[[0.5**level], [0.5**level], [1.0]] for level in range(LEVELS)])


class TrackedCamera:
    """One camera's lens, its noise, and the object's `template` as this camera sees it.

    `support` is the share of the model's edges that it has lately confirmed, and None until it has
    seen the object.
    """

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

    def crop(self, view: View, base_M_body: Array, margin: float) -> "Roi | None":
        """The part of a view within `margin` pixels of the object; None if that is out of sight."""
        assert view.image is not None
        camera_M_base = se3.inverse(view.base_M_camera)
        corners = se3.transform(camera_M_base @ base_M_body, self.model.corners)
        window = self.lens.cut(view.image, corners, margin, view.colour)
        depth = DepthImage(view.depth, view.base_M_camera) if view.depth else None
        return Roi(self, window, camera_M_base, depth) if window else None


@dataclass(frozen=True, eq=False)
class Measurement:
    """What one camera has found around one rendering of the mesh."""

    seen: Array
    edges: Edges
    surface: Surface | None
    occlusion: Occlusion | None


@dataclass(frozen=True, eq=False)
class Roi:
    """The region of one image around the object. Poses given to its methods are `base_M_body`."""

    camera: TrackedCamera
    window: Window
    camera_M_base: Array
    depth: DepthImage | None = None

    @property
    def model(self) -> Model:
        return self.camera.model

    @cached_property
    def _projections(self) -> Array:
        """From the base frame to each level's homogeneous pixels."""
        fx, fy, cx, cy = self.window.pinhole.tolist()
        return _SHRINKS * (np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]) @ self.camera_M_base[:3])

    def pixels_per_metre(self, pose: Array) -> float:
        """The window's scale at the distance of the body's centre."""
        distance = math.hypot(*(self.camera_M_base[:3] @ pose[:, 3]).tolist())
        return self.window.pinhole.item(0) / max(distance, self.model.radius)

    def render(self, pose: Array) -> Array:
        window = self.window
        return self.camera.backend.render(self.camera_M_base @ pose, window.pinhole, window.shape)

    def outline(self, camera_M_body: Array, count: int, level: int = 0) -> Array:
        """What `visible_edges` gives for a rendering at one level of the pyramid."""
        pinhole, shape = self.window.pinhole / 2**level, self.window.levels[level].shape
        seen = self.camera.backend.render(camera_M_body, pinhole, shape)
        return visible_edges(self.model, camera_M_body, pinhole, seen, count)

    def measure(
        self, pose: Array, count: int, reach: int, template: Template | None = None
    ) -> Measurement:
        """The steps within `reach` pixels of `count` points on the edges, and the depth's points.

        What the depth or the `template` shows to be hidden is left out.
        """
        model, window = self.model, self.window
        camera_M_body, seen = self.camera_M_base @ pose, self.render(pose)
        occlusion = self._occlusion_by_template(template, pose, seen) if template else None
        surface = None
        if self.depth:
            points = visible_surface(model, camera_M_body, window.pinhole, seen)
            surface = Surface(points, self.depth)
            sides = surface.sides(pose)
            known = sides != HOLE
            if nearer := self._vote(points[known, :3], sides[known] == NEARER, pose, seen):
                occlusion = nearer | occlusion if occlusion else nearer
        samples = visible_edges(model, camera_M_body, window.pinhole, seen, count)
        noise = self.camera.noise.variance
        edges = find_edges(samples, window, camera_M_body, noise, reach, occlusion)
        return Measurement(seen, edges, surface, occlusion)

    def _occlusion_by_template(
        self, template: Template, pose: Array, seen: Array
    ) -> Occlusion | None:
        """Where the object no longer looks like the template, if elsewhere it does."""
        if not template.levels:
            return None
        patches = template.levels[-1]
        image, projection = self.window.levels[patches.level], self._projections[patches.level]
        likeness = correlations(patches.samples, image, projection @ pose)
        is_like, is_unlike = likeness > 0.8, likeness < 0.5
        if np.count_nonzero(is_like) < max(_LEAST_MATCHED, 0.25 * len(likeness)):
            return None
        if np.count_nonzero(is_unlike) < _LEAST_HIDDEN:
            return None
        known = is_like | is_unlike
        return self._vote(patches.samples[known, :3, SIZE // 2], is_unlike[known], pose, seen)

    def _vote(self, points: Array, is_hidden: Array, pose: Array, seen: Array) -> Occlusion | None:
        """The region that the hidden ones of these body points mark; None if they are few."""
        if np.count_nonzero(is_hidden) < max(_LEAST_HIDDEN, 0.06 * len(points)):
            return None
        pixels = se3.transform(self._projections[0] @ pose, points)
        spread = max(4.0, 0.08 * rendered_area(seen) ** 0.5)
        return Occlusion.vote(pixels[:, :2] / pixels[:, 2:], is_hidden, seen.shape, spread)

    def compare(self, patches: Patches, pose: Array, cutoff: float) -> tuple[Array, int, int]:
        """The photometric equations, and how many patches match of how many in the image."""
        projection = self._projections[patches.level] @ pose
        noise = self.camera.noise.variance / 2**patches.level
        return self.camera.backend.reduce(patches, self.window, projection, noise, cutoff)

    def learned_template(
        self, pose: Array, covariance: Array, occlusion: Occlusion | None = None
    ) -> Template:
        """The template that this image gives, if the object is at `pose` with this covariance."""
        noise = self.camera.noise.variance
        camera_M_body = self.camera_M_base @ pose
        seen = self.render(pose)
        if occlusion:
            occlusion.erase(seen)
        return cut_template(self.model, self.window, seen, camera_M_body, noise, covariance)

    def rendered_template(self, pose: Array) -> Template | None:
        """The template that the mesh's texture gives, if it has one."""
        if self.camera.shader is None:
            return None
        seen = self.render(pose)
        camera_M_body = self.camera_M_base @ pose
        window = self.camera.shader.shade(seen, camera_M_body, self.window.pinhole)
        return cut_template(self.model, window, seen, camera_M_body, 1.0, None)

    def best_template(self, pose: Array) -> Template | None:
        """That of the mesh's texture, or else the one that this camera last used."""
        return self.rendered_template(pose) or self.camera.template
