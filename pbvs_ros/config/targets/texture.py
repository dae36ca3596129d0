"""Targets of `kind: texture`."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pbvs_ros.config.schema import Parameter, check_keys
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry.se3 import Array

_DISTANCE = Parameter(0.5, "Rough distance of the scene at first (m).", float, low=0.01, high=50)


@dataclass(frozen=True, eq=False)
class Texture(Target):
    """Whatever the camera sees, about `distance` away. Its one point is its frame's origin."""

    points: Array = field(default_factory=lambda: np.zeros((1, 3)))
    distance: float = _DISTANCE.default
    has_features: ClassVar[bool] = False
    has_scale: ClassVar[bool] = False

    @cached_property
    def normal(self) -> Array | None:
        return None


def read_texture(content: dict[str, Any], folder: Path) -> Texture:
    check_keys(content, ("kind", "distance"), "a texture target")
    return Texture(distance=_DISTANCE.check("distance", content.get("distance", _DISTANCE.default)))
