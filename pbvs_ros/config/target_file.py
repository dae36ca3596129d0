"""Target files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pbvs_ros.config.dots import read_dots
from pbvs_ros.config.files import read_yaml
from pbvs_ros.config.polyhedron import read_polyhedron
from pbvs_ros.config.schema import Parameter
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target import Target
from pbvs_ros.config.texture import Texture, read_texture
from pbvs_ros.errors import InputError

# Each reader takes the file's content and its folder.
_READERS: dict[str, Callable[[dict[str, Any], Path], Target]] = {
    "dots": read_dots,
    "polyhedron": read_polyhedron,
    "texture": read_texture,
}


def load_target(path: Path) -> Target:
    """The target that a file describes."""
    content = read_yaml(path)
    try:
        if "kind" not in content:
            raise InputError(f"kind is missing. Choose from: {', '.join(_READERS)}.")
        kind = Parameter("", "", str, choices=tuple(_READERS)).check("kind", content["kind"])
        return _READERS[kind](content, path.absolute().parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def cell_target(cell: Cell) -> Target:
    """The target that a cell names; with none, whatever the camera sees."""
    return load_target(Path(cell.target)) if cell.target else Texture()
