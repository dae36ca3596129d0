"""Target files: the reader for each `kind`, and the choice among a cell's targets."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.files import errors_in, read_yaml
from pbvs_ros.config.plugins import (
    TARGET_KINDS,
    call_plugin,
    finite_numbers,
    load_plugin,
    plugin_names,
)
from pbvs_ros.config.schema import one_value
from pbvs_ros.config.settings import FORMAT_VERSION, Cell
from pbvs_ros.config.targets.apriltag_ros import is_apriltag_ros, read_apriltag_ros, read_tag_file
from pbvs_ros.config.targets.boards import read_charuco, read_chessboard
from pbvs_ros.config.targets.circle_grid import read_circle_grid
from pbvs_ros.config.targets.detected import DetectedTarget, read_detected
from pbvs_ros.config.targets.dictionaries import marker_count
from pbvs_ros.config.targets.dots import read_dots
from pbvs_ros.config.targets.kalibr import read_kalibr
from pbvs_ros.config.targets.markers import MarkerTarget, read_markers
from pbvs_ros.config.targets.mesh import read_mesh
from pbvs_ros.config.targets.polyhedron import read_polyhedron
from pbvs_ros.config.targets.target import Target
from pbvs_ros.config.targets.texture import Texture, read_texture
from pbvs_ros.errors import InputError

_VERSION = one_value(int, low=1)
# Each reader takes the file's content and its folder.
_READERS: dict[str, Callable[[dict[str, Any], Path], Target]] = {
    "dots": read_dots,
    "markers": read_markers,
    "apriltag_ros": read_apriltag_ros,
    "chessboard": read_chessboard,
    "charuco": read_charuco,
    "circle_grid": read_circle_grid,
    "polyhedron": read_polyhedron,
    "texture": read_texture,
    "mesh": read_mesh,
    "detected": read_detected,
}
_KIND = one_value(str, choices=tuple(_READERS), plugins=TARGET_KINDS)


def load_target(path: Path) -> Target:
    """The target that a file describes."""
    return read_target(read_yaml(path), path)


def read_target(content: dict[str, Any], path: Path) -> Target:
    """The target that a file at `path` with this content describes."""
    content = dict(content)
    with errors_in(path):
        if _VERSION.check("format_version", content.pop("format_version", 1)) > FORMAT_VERSION:
            raise InputError("format_version is from a newer pbvs_ros. Upgrade this one.")
        if "kind" not in content:
            if "target_type" in content:
                return read_kalibr(content, path.absolute().parent)
            if is_apriltag_ros(content):
                return read_tag_file(content, path.absolute().parent)
            kinds = [*_READERS, *plugin_names(TARGET_KINDS)]
            raise InputError(f"kind is missing. Choose from: {', '.join(kinds)}.")
        kind = _KIND.check("kind", content["kind"])
        reader = _READERS.get(kind) or partial(_read_custom, kind)
        return reader(content, path.absolute().parent)


def cell_target(cell: Cell) -> Target:
    """The target that a cell names; with none, whatever the camera sees."""
    return load_target(Path(cell.target)) if cell.target else Texture()


def cell_targets(cell: Cell) -> list[Target]:
    """The cell's `target`, and then its further `targets`."""
    further = (file for file in target_files(cell).values() if file != cell.target)
    return [cell_target(cell), *(load_target(Path(file)) for file in further)]


def target_files(cell: Cell) -> dict[str, str]:
    """The files of all the cell's targets, by the names that `select_target` takes."""
    files: dict[str, str] = {}
    for file in filter(None, (cell.target, *cell.targets)):
        if (other := files.setdefault(name := _name(Path(file).name), file)) != file:
            raise InputError(
                f'{cell.source}: targets: {other} and {file} are both named "{name}". Rename one.'
            )
    return files


def select_target(cell: Cell, name: str = "", id: int = -1) -> Target:
    """The target of that name, by default the cell's own; with another `id`, if one is given."""
    files = target_files(cell)
    if name and _name(name) not in files:
        raise InputError(f'the cell has no target "{name}". Choose from: {", ".join(files)}.')
    file = files[_name(name)] if name else cell.target
    target = load_target(Path(file)) if file else Texture()
    try:
        return target if id < 0 else _with_id(target, id)
    except InputError as error:
        raise InputError(f'target "{_name(Path(file).name)}" {error}') from None


def _read_custom(kind: str, content: dict[str, Any], folder: Path) -> Target:
    """By the `CustomTarget` class that another package has registered for this kind."""
    what = f'the target kind "{kind}"'
    plugin = load_plugin(TARGET_KINDS, kind, what)
    if not (hasattr(plugin, "read") and hasattr(plugin, "find")):
        raise InputError(f"{what} is not a CustomTarget. Derive its class from that.")
    target = call_plugin(what, plugin.read, content, folder)
    if not isinstance(target, Target):
        raise InputError(f"{what} gave {type(target).__name__}, not a target.")
    points = finite_numbers(what, target.points)
    if points.shape[1:] != (3,) or len(points) < 4 or not 1e-4 < np.ptp(points, axis=0).max() < 50:
        raise InputError(f"{what} must give at least four points as n×3, in metres.")
    object.__setattr__(target, "points", points)  # as floats, which is what kernels take
    return target


def _name(file_name: str) -> str:
    return file_name.removesuffix(".yaml").removesuffix(".yml").removesuffix(".target")


def _with_id(target: Target, id: int) -> Target:
    if isinstance(target, DetectedTarget):
        return target.with_id(id)
    if not (isinstance(target, MarkerTarget) and len(target.markers) == 1):
        raise InputError("is not a single marker, so it takes no id. Leave the id out.")
    if id >= (count := marker_count(target.dictionary)):
        raise InputError(f"has no id {id}. Those of {target.dictionary} are from 0 to {count - 1}.")
    return replace(target, markers=(replace(target.markers[0], id=id),))
