"""The taught goal's file: a parameter file, so it also works as a further `--config`.

A goal means something only for one target, seen from one frame, so the file records both. Jobs
that share a configuration neither take up nor replace one another's goals.
"""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pbvs_ros.config import schema
from pbvs_ros.config.cell import read_values
from pbvs_ros.config.files import check_replaceable, read_yaml, write_text
from pbvs_ros.config.groups.servoing import GoalSettings
from pbvs_ros.config.parameter_file import parameter_text
from pbvs_ros.config.settings import FORMAT_VERSION, Cell
from pbvs_ros.errors import InputError, JobError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_HEADING = "# A goal taught to pbvs_ros.\n"
_TAUGHT = {"format_version"} | {
    f"goal.{key}" for key in ("xyz", "quaternion_xyzw", "taught_target", "taught_frame", "replaces")
}
_HINTS = ("format_version", "initial_pose")  # fields of a target file that do not describe it


@dataclass(frozen=True, eq=False)
class StoredGoal:
    """The goal to start with, if there is one, and a sentence on where it is from or why not."""

    camera_M_goal: Array | None
    note: str


def save_goal(cell: Cell, camera_M_goal: Array) -> Path:
    """Write a taught goal, and return where."""
    settings = cell.goal
    if not settings.file:
        raise JobError("there is nowhere to save the goal. Set goal.file.")
    values = {
        "format_version": FORMAT_VERSION,
        "goal.xyz": camera_M_goal[:3, 3].tolist(),
        "goal.quaternion_xyzw": se3.quaternion(camera_M_goal).tolist(),
        "goal.taught_target": _identity(cell.target),
        "goal.taught_frame": _frame(cell),
    }
    if replaces := settings.replaces or _configured(settings):
        values["goal.replaces"] = replaces
    write_text(path := teachable_file(cell), _HEADING + parameter_text(values))
    return path


def teachable_file(cell: Cell) -> Path:
    """`goal_file`, unless teaching would replace something that the user has written there."""
    check_replaceable(path := goal_file(cell), _HEADING[:-1].encode(), "a taught goal", "goal.file")
    if path.exists() and (added := sorted(read_values(path).keys() - _TAUGHT)):
        raise InputError(
            f"{path}: holds {added[0]}, which teach would lose. Move it to the cell's file."
        )
    return path


def goal_file(cell: Cell) -> Path:
    """Where this job's taught goal is kept: `goal.file`, or beside it if another job's is there."""
    path = Path(cell.goal.file)
    if not cell.goal.file:
        return path
    job = _checksum([_key(_identity(cell.target)), _key(_frame(cell))])
    own = path.with_name(f"{path.stem}.{job}{path.suffix}")
    return own if own.is_file() or (path.is_file() and not _suits(_read(path), cell)) else path


def starting_goal(cell: Cell) -> StoredGoal:
    """A taught goal holds until the user changes the configured goal that it replaced."""
    settings, path = cell.goal, goal_file(cell)
    if path.is_file():
        if _supersedes(taught := _read(path), settings):
            return StoredGoal(taught.camera_M_goal, f"the goal is the one taught in {path}")
        note = f"the configured goal has changed since {path}, and wins"
    else:
        note = "the goal is the configured one" if settings.xyz else "no goal is configured"
        if Path(settings.file).is_file():
            other = _read(Path(settings.file))
            whose = f"the goal in {settings.file} {_origin(other)}"
            # The same name suggests an edited target, whose user wanted the taught goal.
            is_edited = other.taught_target.split()[:-1] == _identity(cell.target).split()[:-1]
            if is_edited and other.taught_frame == _frame(cell) and _supersedes(other, settings):
                return StoredGoal(None, f"{whose}, and that file has changed: teach again")
            note = f"{note}; {whose}"
    if not _suits(settings, cell):  # a taught file that was given as a further --config
        return StoredGoal(None, f"the configured goal {_origin(settings)}: teach again")
    return StoredGoal(settings.camera_M_goal, note)


def _read(path: Path) -> GoalSettings:
    taught: GoalSettings = schema.build(GoalSettings, read_values(path), "goal.")
    if not taught.xyz:
        raise InputError(f"{path}: goal.xyz is missing. Delete the file, and teach again.")
    return taught


def _suits(taught: GoalSettings, cell: Cell) -> bool:
    """Whether it was taught for this target and frame. A file that records neither suits any."""
    if not taught.taught_frame:
        return True
    is_same_target = _key(taught.taught_target) == _key(_identity(cell.target))
    return is_same_target and _key(taught.taught_frame) == _key(_frame(cell))


def _supersedes(taught: GoalSettings, settings: GoalSettings) -> bool:
    """Whether the configured goal is absent, or is unchanged since this one was taught."""
    return _configured(settings) in ((), taught.replaces, _configured(taught))


def _origin(taught: GoalSettings) -> str:
    target = taught.taught_target.rpartition(" ")[0] or "no target"
    return f"was taught for {target} in {taught.taught_frame}"


def _configured(settings: GoalSettings) -> tuple[float, ...]:
    return settings.xyz + settings.quaternion_xyzw if settings.xyz else ()


def _frame(cell: Cell) -> str:
    """What this cell's goals are relative to, as `goal.taught_frame` records it."""
    if cell.held.target:
        return f"held {_identity(cell.held.target)}"
    return f"frame {cell.goal.frame}" if cell.goal.frame else f"camera {cell.cameras[0]}"


def _identity(target_file: str) -> str:
    """The file's name and a checksum of its content, which comments and layout do not change."""
    if not target_file:
        return ""
    content = {k: v for k, v in read_yaml(Path(target_file)).items() if k not in _HINTS}
    return f"{Path(target_file).name} #{_checksum(content)}"


def _key(identity: str) -> str:
    """What is compared of an identity: a file's checksum, since the file may be renamed."""
    return identity.rpartition("#")[2]


def _checksum(content: Any) -> str:
    """Blind to the order of keys, to case, and to how numbers are typed. Goal files store it."""

    def plain(item: Any) -> Any:
        if isinstance(item, dict):
            return sorted([str(key), plain(value)] for key, value in item.items())
        if isinstance(item, list):
            return [plain(value) for value in item]
        return f"{item + 0.0:.9g}" if isinstance(item, (int, float)) else str(item).lower()

    return f"{zlib.crc32(json.dumps(plain(content)).encode()):08x}"
