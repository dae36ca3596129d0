"""The parameters that limit the arm's motion, and how two values of one are reconciled."""

from collections.abc import Callable, Mapping
from typing import Any

from pbvs_ros.config.parameter_file import NODES, Block
from pbvs_ros.config.schema import declarations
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
_DECLARED = dict(declarations(Cell))


def limits_in(block: Block) -> list[str]:
    """The names of the limits that a block sets."""
    return [name for name, _ in block.items if name in LIMITS]


def strictest_limits(blocks: list[Block], namespace: str) -> dict[str, Any]:
    """The limits that one file's blocks set for the cell in `namespace`.

    Each node's limit is that of its most specific block. The strictest of those holds for all.
    """
    strictest: dict[str, Any] = {}
    for node in NODES:
        own: dict[str, Any] = {}
        for block in sorted(blocks, key=lambda block: block.specificity):
            if node in block.nodes(namespace):
                own |= _checked_limits(block)
        _tighten(strictest, own)
    return strictest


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


def _checked_limits(block: Block) -> dict[str, Any]:
    """A block may give one limit twice, by a dotted name and by a nested one."""
    limits: dict[str, Any] = {}
    for name, value in block.items:
        if name in LIMITS:
            _tighten(limits, {name: _DECLARED[name].check(name, value)})
    return limits


def _tighten(limits: dict[str, Any], more: Mapping[str, Any]) -> None:
    """Put `more` into `limits`, keeping whichever is stricter."""
    for name, value in more.items():
        limits[name] = _stricter(name, limits.get(name, value), value)


def _stricter(name: str, first: Any, second: Any) -> Any:
    """Lists are compared item by item, and a list of one stands for every joint."""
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
