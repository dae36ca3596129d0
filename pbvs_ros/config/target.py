"""What all kinds of target have in common."""

from dataclasses import dataclass
from functools import cached_property

from pbvs_ros.geometry.pnp import plane_normal
from pbvs_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class Target:
    """A rigid object. A feature's id is its row in `points`, which are in the target's frame."""

    points: Array

    @cached_property
    def centre(self) -> Array:
        return self.points.mean(axis=0)

    @cached_property
    def normal(self) -> Array | None:
        """The direction into the face of a flat target; None if it is not flat."""
        return plane_normal(self.points)
