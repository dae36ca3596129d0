"""The parameters that limit the arm's motion, and how two values of one are reconciled."""

from collections.abc import Callable, Mapping
from typing import Any

from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError

# For each, the function that picks the stricter of two values.
LIMITS: dict[str, Callable[[float, float], float]] = {
    "control.max_linear_speed": min,
    "control.max_angular_speed": min,
    "control.timeout": min,
    "control.max_delay": min,
    "control.resume_within": min,
    "robot.max_velocity": min,
    "robot.max_acceleration": min,
    "robot.max_jerk": min,
    "robot.max_gap": min,
    "robot.joint_states_timeout": min,
    "guard.workspace_min": max,
    "guard.workspace_max": min,
    "guard.clearance": max,
    "guard.min_distance": max,
    "guard.singularity": max,
    "guard.max_leap": min,
    "guard.max_leap_angle": min,
    "guard.max_return": min,
    "guard.max_blind_time": min,
    "guard.max_blind_error": min,
    "guard.max_growth": min,
}


def tighten(values: dict[str, Any], more: Mapping[str, Any]) -> None:
    """Put the limits of `more` into `values`, keeping whichever is stricter."""
    for name in LIMITS.keys() & more.keys():
        values[name] = _stricter(name, values.get(name, more[name]), more[name])


def unenforced(cell: Cell) -> list[str]:
    """A sentence for each limit that is set, but that this kind of cell cannot keep."""
    notes, defaults = [], Cell().guard
    if not cell.has_arm and cell.guard.workspace_min:
        notes.append("guard.workspace_min and workspace_max are not kept: no robot is described.")
    if not cell.has_arm and cell.guard.obstacles:
        notes.append("guard.obstacles is not kept: no robot is described.")
    if not cell.has_arm and cell.guard.constraints:
        notes.append("guard.constraints is not kept: no robot is described.")
    if not cell.steers_camera and cell.guard.min_distance != defaults.min_distance:
        notes.append("guard.min_distance is not kept: the goal is not in the first camera's frame.")
    return notes


def _stricter(name: str, first: Any, second: Any) -> Any:
    pick = LIMITS[name]
    if not isinstance(first, tuple):
        return pick(first, second)
    if not (first and second):
        return first or second
    count = max(len(first), len(second))
    if {len(first), len(second)} - {1, count}:
        raise InputError(
            f"{name} has {len(first)} values in one block and {len(second)} in another."
        )
    return tuple(pick(first[i % len(first)], second[i % len(second)]) for i in range(count))
