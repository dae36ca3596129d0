"""Targets of `kind: mesh`."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pbvs_ros.config.files import find_file
from pbvs_ros.config.schema import Parameter, check_keys
from pbvs_ros.config.targets import fields
from pbvs_ros.config.targets.mesh_file import Texture, read_mesh_file
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_SCALE = Parameter(1.0, "Metres per mesh unit.", float, low=1e-9, high=1e3)
_SIZES = (0.001, 10.0)  # of the bounding box's diagonal, in metres


@dataclass(frozen=True, eq=False)
class MeshTarget(Target):
    """Triangles in metres, in any winding. `points` are the corners of their bounding box.

    `initial_pose` is a rough `camera_M_target` in the first camera. Depth can do without it.
    """

    vertices: Array
    faces: Array
    initial_pose: Array | None
    texture: Texture | None = None
    has_features: ClassVar[bool] = False

    @classmethod
    def of(
        cls,
        vertices: Array,
        faces: Array,
        initial_pose: Array | None,
        texture: Texture | None = None,
    ) -> "MeshTarget":
        vertices, faces = np.ascontiguousarray(vertices, float), np.array(faces, np.int64)
        used = vertices[np.unique(faces)]
        corners = np.array(list(product(*zip(used.min(axis=0), used.max(axis=0), strict=True))))
        return cls(corners, vertices, faces, initial_pose, texture)


def read_mesh(content: dict[str, Any], folder: Path) -> MeshTarget:
    check_keys(content, ("kind", "mesh", "scale", "initial_pose"), "a mesh target")
    name = fields.text(content, "mesh")
    if not name:
        raise InputError("mesh is missing. Name an OBJ, STL, PLY, glTF or Collada file.")
    scale = _SCALE.check("scale", content.get("scale", _SCALE.default))
    initial_pose = fields.initial_pose(content) if "initial_pose" in content else None
    vertices, faces, texture = read_mesh_file(find_file(name, folder))
    target = MeshTarget.of(vertices * scale, faces, initial_pose, texture)
    size = np.linalg.norm(np.ptp(target.points, axis=0))
    if not _SIZES[0] <= size <= _SIZES[1]:
        raise InputError(
            f"scale {scale:g} makes {name} {size:.3g} m across, but it must be from {_SIZES[0]:g} "
            f"to {_SIZES[1]:g} m. Give metres per mesh unit: 0.001 for millimetres."
        )
    if initial_pose is not None and se3.transform(initial_pose, target.centre)[2] <= 0:
        raise InputError(
            "initial_pose puts the mesh's centre behind the camera. Give the mesh's pose in the "
            "optical frame, whose z points forward."
        )
    return target
