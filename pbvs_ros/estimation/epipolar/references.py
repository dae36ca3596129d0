"""A reference view's points, and finding them again: by their ids, or by their looks.

Both kinds have `rays`, n×2, and `find`, which gives them in another view, NaN where unseen.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.epipolar.two_view import LEAST_POINTS
from pbvs_ros.estimation.interface import View
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.texture.corners import CornerTracker

_STILL = 0.3  # pixels by which the points of two views of one pose differ


@dataclass(eq=False)
class NamedPoints:
    """Features that the extractor has told apart."""

    ids: Array
    rays: Array

    @classmethod
    def of(cls, view: View) -> "NamedPoints":
        rays = view.camera.rays(view.features.pixels)
        good = np.isfinite(rays).all(axis=1)
        return cls(view.features.ids[good], rays[good])

    def averaged(self, earlier: Iterable[View]) -> "NamedPoints":
        """These rays, averaged with those of the views in which the camera stood just as now."""
        stack = [self.rays]
        for view in earlier:
            rays = self.find(view)
            if np.abs(rays - self.rays).mean() * view.camera.fx < _STILL:
                stack.append(rays)
        return NamedPoints(self.ids, np.mean(stack, axis=0))

    def find(self, view: View) -> Array:
        present = NamedPoints.of(view)
        seen = np.full_like(self.rays, np.nan)
        _, ours, theirs = np.intersect1d(self.ids, present.ids, return_indices=True)
        seen[ours] = present.rays[theirs]
        return seen


class Corners:
    """The corners, or the few blobs, of a grey image."""

    def __init__(self, image: Array, camera: Camera) -> None:
        self.image = image.copy()
        self.camera = camera
        self._tracker = CornerTracker(self.image)
        rays = camera.rays(self._tracker.pixels)
        self._good = np.isfinite(rays).all(axis=1)
        self.rays = rays[self._good]

    def find(self, view: View) -> Array:
        seen = np.full_like(self.rays, np.nan)
        if view.image is not None and len(self.rays) >= LEAST_POINTS:
            pixels = self._tracker.track(view.image, view.stamp)[self._good]
            found = np.isfinite(pixels[:, 0])
            seen[found] = view.camera.rays(pixels[found])
        return seen
