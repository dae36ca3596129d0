"""Target files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pbvs_ros.config.files import read_yaml
from pbvs_ros.config.schema import Parameter
from pbvs_ros.config.settings import FORMAT_VERSION, Cell
from pbvs_ros.config.targets.boards import read_charuco, read_chessboard
from pbvs_ros.config.targets.circle_grid import read_circle_grid
from pbvs_ros.config.targets.dots import read_dots
from pbvs_ros.config.targets.markers import read_markers
from pbvs_ros.config.targets.mesh import read_mesh
from pbvs_ros.config.targets.polyhedron import read_polyhedron
from pbvs_ros.config.targets.target import Target
from pbvs_ros.config.targets.texture import Texture, read_texture
from pbvs_ros.errors import InputError

_VERSION = Parameter(FORMAT_VERSION, "", int, low=1)
# Each reader takes the file's content and its folder.
_READERS: dict[str, Callable[[dict[str, Any], Path], Target]] = {
    "dots": read_dots,
    "markers": read_markers,
    "chessboard": read_chessboard,
    "charuco": read_charuco,
    "circle_grid": read_circle_grid,
    "polyhedron": read_polyhedron,
    "texture": read_texture,
    "mesh": read_mesh,
}


def load_target(path: Path) -> Target:
    """The target that a file describes."""
    return read_target(read_yaml(path), path)


def read_target(content: dict[str, Any], path: Path) -> Target:
    """The target that a file at `path` with this content describes."""
    content = dict(content)
    try:
        if _VERSION.check("format_version", content.pop("format_version", 1)) > FORMAT_VERSION:
            raise InputError("format_version is from a newer pbvs_ros. Upgrade this one.")
        if "kind" not in content:
            raise InputError(f"kind is missing. Choose from: {', '.join(_READERS)}.")
        kind = Parameter("", "", str, choices=tuple(_READERS)).check("kind", content["kind"])
        return _READERS[kind](content, path.absolute().parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def cell_target(cell: Cell) -> Target:
    """The target that a cell names; with none, whatever the camera sees."""
    return load_target(Path(cell.target)) if cell.target else Texture()
