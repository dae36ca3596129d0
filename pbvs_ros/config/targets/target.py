"""What all kinds of target have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.planar import plane_normal
from pbvs_ros.geometry.se3 import Array

_GRAZING = 0.25  # cosine of the steepest angle at which a feature is still measured well


@dataclass(frozen=True, eq=False)
class Target:
    """A rigid object. A feature's id is its row in `points`, which are in the target's frame."""

    points: Array
    has_features: ClassVar[bool] = True  # if not, `points` only outline it
    has_scale: ClassVar[bool] = True  # if not, distances to it are guesses, and may jump
    is_averaged: ClassVar[bool] = False  # if so, its estimates are far smoother than they are sure

    @cached_property
    def centre(self) -> Array:
        return self.points.mean(axis=0)

    @cached_property
    def normal(self) -> Array | None:
        """The direction into the face of a flat target; None if it is not flat."""
        return plane_normal(self.points)

    @property
    def segments(self) -> Array:
        """Pairs of ids, m×2, between which the target has a straight edge."""
        return np.empty((0, 2), int)

    def visible(self, camera_M_target: Array) -> Array:
        """Which features the target does not itself hide from this camera."""
        if self.normal is None or self.normal[2] < 0.1:
            return np.ones(len(self.points), bool)
        return faces_towards(camera_M_target, self.points, -self.normal)


def faces_towards(camera_M_target: Array, points: Array, outwards: Array) -> Array:
    """Whether surfaces with these unit normals are seen from the front, and not at a graze."""
    sights = se3.inverse(camera_M_target)[:3, 3] - points
    return (sights * outwards).sum(axis=1) > _GRAZING * np.linalg.norm(sights, axis=1)
