"""A cell's settings from ROS 2 parameter files, and back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from pbvs_ros.config import schema
from pbvs_ros.config.files import errors_in, find_file, read_yaml
from pbvs_ros.config.groups.sensing import CameraSettings
from pbvs_ros.config.groups.servoing import GoalSettings, HeldSettings
from pbvs_ros.config.limits import limits_in, strictest_limits, unenforced
from pbvs_ros.config.names import ROS_NAME, TOKEN, with_full_topics
from pbvs_ros.config.parameter_file import parameter_blocks, parameter_text
from pbvs_ros.config.schema import Parameter
from pbvs_ros.config.settings import DEFAULT_NAMESPACE, FORMAT_VERSION, Cell
from pbvs_ros.errors import InputError, suggestion

_CELL = dict(schema.declarations(Cell))


def load_cell(
    paths: Sequence[Path],
    overrides: Mapping[str, Any] | None = None,
    namespace: str = DEFAULT_NAMESPACE,
    source: str = "",
) -> Cell:
    """The cell that parameter files describe. Later files win, and `overrides` win over all."""
    values: dict[str, Any] = {}
    for path in paths:
        values |= read_values(path, namespace)
    values |= check_values(overrides or {}, Path.cwd())
    if paths:
        values.setdefault("goal.file", str(default_goal_file(paths[0], namespace)))
    source = source or " + ".join(str(path) for path in paths) or "parameters"
    with errors_in(source):
        return _assemble(values, source)


def default_goal_file(config: Path, namespace: str) -> Path:
    """Beside the configuration, and apart for each namespace that shares it."""
    suffix = "" if namespace == DEFAULT_NAMESPACE else namespace.rstrip("/").replace("/", ".")
    return config.absolute().with_name(f"{config.stem}{suffix}.goal.yaml")


def read_values(path: Path, namespace: str = DEFAULT_NAMESPACE) -> dict[str, Any]:
    """The checked values, by dotted name, that one file gives the nodes of `namespace`.

    All our nodes get the same values, and a later block wins, except for the `strictest_limits`.
    """
    content, folder = read_yaml(path), path.absolute().parent
    with errors_in(path):
        blocks = parameter_blocks(content)
        if not (ours := [block for block in blocks if block.nodes(namespace)]):
            raise InputError(
                f"has no parameters for the nodes in {namespace}. "
                'Put them under "/**:" and then "ros__parameters:".'
            )
        for block in blocks:
            if not block.is_for_some_cell and block not in ours and (lost := limits_in(block)):
                raise InputError(
                    f'{lost[0]} is under "{block.pattern}", which names none of our nodes, so that '
                    'limit would not be kept. Move it under "/**:".'
                )
        values = check_values(dict(item for block in ours for item in block.items), folder)
        return values | strictest_limits(ours, namespace)


def sets_limits(path: Path) -> bool:
    """Whether any block of a parameter file sets a limit. False if the file cannot be read."""
    try:
        return any(map(limits_in, parameter_blocks(read_yaml(path))))
    except InputError:
        return False


def limit_notes(cell: Cell, paths: Sequence[Path], namespace: str) -> list[str]:
    """A sentence for each limit in these files that does not apply to their `cell`."""
    return unenforced(cell) + [
        f'{path}: {", ".join(names)} under "{block.pattern}" does not apply in {namespace}.'
        for path in paths
        for block in parameter_blocks(read_yaml(path))
        if not block.nodes(namespace) and (names := limits_in(block))
    ]


def check_values(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """`values` in their declared types, with paths resolved from `folder`."""
    version = values.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"format_version {version} is from a newer pbvs_ros. Upgrade this one.")
    named = [name.split(".")[1] for name in values if re.match(r"camera\..*\.", name)]
    known = declarations(named or _CELL["cameras"].default)
    checked = {}
    for name, value in values.items():
        if name not in known:
            raise InputError(_unknown(name, known))
        checked[name] = value = known[name].check(name, value)
        if known[name].is_path and value:
            checked[name] = _resolved(value, folder)
        if name.endswith("topic") and value and not ROS_NAME.fullmatch(value):
            raise InputError(f'{name} "{value}" is not a topic name. Use letters, digits, _ and /.')
    return checked


def declarations(cameras: Sequence[str]) -> dict[str, Parameter]:
    """Every parameter of a cell with these cameras."""
    result = dict(_CELL)
    for name in cameras:
        result.update(schema.declarations(CameraSettings, f"camera.{name}."))
    return result


def cell_values(cell: Cell) -> dict[str, Any]:
    """Every parameter's value in `cell`, by dotted name."""

    def child(parent: Any, key: str) -> Any:
        return parent[key] if isinstance(parent, dict) else getattr(parent, key)

    return {name: reduce(child, name.split("."), cell) for name in declarations(cell.cameras)}


def cell_text(cell: Cell) -> str:
    """A parameter file that gives `cell`."""
    return parameter_text(without_defaults(cell_values(cell)))


def without_defaults(values: Mapping[str, Any]) -> dict[str, Any]:
    """Of all a cell's values, those that its file must give.

    Each of several cameras keeps its topic, since a file that describes one must describe all.
    """
    cameras = values["cameras"]
    known = declarations(cameras)
    kept = {f"camera.{name}.image_topic" for name in cameras} if len(cameras) > 1 else set()
    return {k: v for k, v in values.items() if k in kept or v != known[k].default}


def held_cell(cell: Cell, namespace: str = DEFAULT_NAMESPACE) -> Cell:
    """The cell of the nodes that track the held object, in a namespace below `namespace`."""
    cell = with_full_topics(cell, namespace)
    return replace(
        cell,
        target=cell.held.target,
        targets=(),
        target_frame="",
        estimator=cell.held.estimator or cell.estimator,
        estimate_in="tip",
        camera={name: replace(camera, publish_mount=False) for name, camera in cell.camera.items()},
        goal=GoalSettings(),
        held=HeldSettings(),
    )


def _resolved(paths: str | tuple[str, ...], folder: Path) -> Any:
    if isinstance(paths, tuple):
        return tuple(_resolved(path, folder) for path in paths if path)
    return str(find_file(paths, folder))


def _assemble(values: Mapping[str, Any], source: str) -> Cell:
    described = list(dict.fromkeys(n.split(".")[1] for n in values if n.startswith("camera.")))
    names = values.get("cameras", tuple(described) or _CELL["cameras"].default)
    if not names or len(set(names)) < len(names):
        raise InputError("cameras must name at least one camera, and each only once.")
    for name in names:
        if not re.fullmatch(TOKEN, name):
            raise InputError(f'cameras: "{name}" is not a valid name. Use letters, digits and _.')
        if described and name not in described:
            hint = suggestion(name, described)
            raise InputError(f'cameras names "{name}", but camera.{name} is not described. {hint}')
    cameras = {name: schema.build(CameraSettings, values, f"camera.{name}.") for name in names}
    cell: Cell = schema.build(Cell, {**values, "cameras": names}, camera=cameras, source=source)
    if not cell.target and cell.estimator.lower() != "epipolar_pf":
        raise InputError("target is missing. Name a target file, such as dots.target.yaml.")
    _check_together(cell, values)
    return cell


def _check_together(cell: Cell, values: Mapping[str, Any]) -> None:
    """The rules that span several parameters."""
    low, high = cell.guard.workspace_min, cell.guard.workspace_max
    if len(low) != len(high) or any(a >= b for a, b in zip(low, high, strict=True)):
        raise InputError(
            "guard.workspace_min must be below guard.workspace_max on each axis. Give both."
        )
    for field in ("max_acceleration", "max_jerk"):
        if not getattr(cell.robot, field):
            raise InputError(f"robot.{field} is empty. Give one value, or one per joint.")
    if 0 < cell.filter.budget < 4:
        raise InputError("filter.budget is under 4, which fixes no pose. Raise it, or give 0.")
    if (cell.held.target or cell.goal.frame) and not cell.has_arm:
        raise InputError("held.target and goal.frame need an arm. Describe it under robot.")
    for name, camera in cell.camera.items():
        if camera.xyz or camera.quaternion_xyzw:
            mount = ("parent_frame", "xyz", "quaternion_xyzw")
            _require(values, f"camera.{name}.", mount, "Give all three, or none to use tf.")
    if any(name.startswith("robot.") for name in values):
        _require(values, "robot.", ("base_frame", "tip_frame"), "Name a link of the URDF.")
    if cell.steers_camera and cell.goal.xyz and cell.goal.xyz[2] <= 0:
        raise InputError("goal.xyz is not in front of the camera. Its z must be positive.")


def _require(values: Mapping[str, Any], prefix: str, keys: Sequence[str], remedy: str) -> None:
    for key in keys:
        if not values.get(prefix + key):
            raise InputError(f"{prefix}{key} is missing. {remedy}")


def _unknown(name: str, known: Mapping[str, Parameter]) -> str:
    """The message for a name that is no parameter, with what the user may have meant."""
    if inside := [key for key in known if key.startswith(f"{name}.")]:
        return f"{name} is a group. Indent its parameters, such as {inside[0]}, under it."
    group, dot, key = name.rpartition(".")
    siblings = [k.rpartition(".")[2] for k in known if k.rpartition(".")[0] == group]
    for hint in (suggestion(key, siblings), suggestion(name, known)):
        if hint.startswith("Did"):
            return f"{name} is not a parameter. {hint}"
    others = siblings if dot and siblings else dict.fromkeys(k.split(".")[0] for k in known)
    return f"{name} is not a parameter. Choose from: {', '.join(others)}."
