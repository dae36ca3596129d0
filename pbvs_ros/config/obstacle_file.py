"""The file of `guard.obstacles`: shapes beside the arm, and shapes that it carries."""

from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.files import errors_in, read_yaml
from pbvs_ros.config.schema import check_keys, list_of
from pbvs_ros.config.targets import fields
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.se3 import Array

MAX_OBSTACLES = 500
LARGEST = 50.0  # metres
_MAX_BYTES = 1 << 17  # more would take seconds to parse
_SCALE = list_of(float, low=1e-6, high=1e3)


class Form(Enum):
    """Each is a key of an entry. The value says what follows it."""

    box = "[x, y, z], the lengths of its sides"
    sphere = "the radius"
    cylinder = "[radius, length]"
    mesh = "a file"


_COUNTS = {Form.box: 3, Form.sphere: 1, Form.cylinder: 2}
_KEYS = ("name", *Form.__members__, "xyz", "quaternion_xyzw", "frame", "scale")


@dataclass(frozen=True, eq=False)
class Solid:
    """A shape at `pose` in the link `frame`. `size` is as in the file; for a mesh, its scale."""

    name: str
    form: Form
    size: tuple[float, ...]
    pose: Array
    frame: str = ""  # by default the base
    mesh: str = ""  # a path, or a package:// address


def read_obstacles(path: Path) -> list[Solid]:
    content = read_yaml(path, _MAX_BYTES)
    with errors_in(path):
        check_keys(content, ("obstacles",), "an obstacle file")
        if not isinstance(entries := content.get("obstacles"), list):
            raise InputError("obstacles must be a list. Begin each shape with a dash.")
        if len(entries) > MAX_OBSTACLES:
            raise InputError(
                f"has {len(entries)} obstacles, but at most {MAX_OBSTACLES} can be guarded. "
                "Cover groups of them with larger shapes."
            )
        solids = [_named(entry, number) for number, entry in enumerate(entries, 1)]
        names = [solid.name for solid in solids]
        if twice := next((name for name in names if names.count(name) > 1), ""):
            raise InputError(f'two obstacles are named "{twice}". Give each its own name.')
    return solids


def _named(entry: Any, number: int) -> Solid:
    """An obstacle goes by its name, or else by its number in the file."""
    with errors_in(numbered := f"obstacle {number}"):
        if not isinstance(entry, dict):
            raise InputError("is not a mapping. Write it as {name: lamp, sphere: 0.05}.")
        name = " ".join(fields.text(entry, "name").split())[:60]
    with errors_in(f'obstacle "{name}"' if name else numbered):
        return _solid(entry, name or numbered)


def _solid(entry: dict[str, Any], name: str) -> Solid:
    check_keys(entry, _KEYS, "an obstacle")
    if len(forms := [form for form in Form if form.name in entry]) != 1:
        count = "several shapes" if forms else "no shape"
        raise InputError(f"has {count}. Give one of {', '.join(Form.__members__)}.")
    form, pose, frame = forms[0], fields.pose(entry), fields.text(entry, "frame")
    scale = _SCALE.check("scale", entry.get("scale", 1.0))
    if form is Form.mesh:
        if len(scale) not in (1, 3):
            raise InputError("scale must be one number, or one for each axis.")
        if not (mesh := fields.text(entry, "mesh")):
            raise InputError("mesh is empty. Name a file.")
        return Solid(name, form, scale if len(scale) == 3 else 3 * scale, pose, frame, mesh)
    if "scale" in entry:
        raise InputError(f"scale is only for a mesh. Give the {form.name}'s size in metres.")
    size = list_of(float).check(form.name, entry[form.name])
    if len(size) != _COUNTS[form] or not 0 < np.min(size) <= np.max(size) <= LARGEST:
        raise InputError(f"{form.name} must be {form.value}, above 0 and up to {LARGEST:g} metres.")
    return Solid(name, form, size, pose, frame)
