"""The taught goal's file: a parameter file, so it also works as a further `--config`."""

from pathlib import Path

from pbvs_ros.config import schema
from pbvs_ros.config.cell import read_values
from pbvs_ros.config.files import write_text
from pbvs_ros.config.groups.servoing import GoalSettings
from pbvs_ros.config.parameter_file import parameter_text
from pbvs_ros.config.settings import FORMAT_VERSION
from pbvs_ros.errors import InputError, JobError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


def save_goal(settings: GoalSettings, camera_M_goal: Array) -> Path:
    """Write a taught goal, and return where."""
    if not settings.file:
        raise JobError("there is nowhere to save the goal. Set goal.file.")
    values = {
        "format_version": FORMAT_VERSION,
        "goal.xyz": camera_M_goal[:3, 3].tolist(),
        "goal.quaternion_xyzw": se3.quaternion(camera_M_goal).tolist(),
    }
    if replaces := settings.replaces or _configured(settings):
        values["goal.replaces"] = replaces
    path = Path(settings.file)
    write_text(path, "# A goal taught to pbvs_ros.\n" + parameter_text(values))
    return path


def starting_goal(settings: GoalSettings) -> tuple[Array | None, str]:
    """The goal to start with, in the first camera's frame, and a sentence on where it is from.

    A taught goal holds until the user changes the configured goal that it replaced.
    """
    path = Path(settings.file)
    if not path.is_file():
        note = "the goal is the configured one" if settings.xyz else "no goal is configured"
        return settings.camera_M_goal, note
    taught: GoalSettings = schema.build(GoalSettings, read_values(path), "goal.")
    if not taught.xyz:
        raise InputError(f"{path}: goal.xyz is missing. Delete the file, and teach again.")
    if _configured(settings) in ((), taught.replaces, _configured(taught)):
        return taught.camera_M_goal, f"the goal is the one taught in {path}"
    return settings.camera_M_goal, f"the configured goal has changed since {path}, and wins"


def _configured(settings: GoalSettings) -> tuple[float, ...]:
    return settings.xyz + settings.quaternion_xyzw if settings.xyz else ()
