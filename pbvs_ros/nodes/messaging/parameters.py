"""A node's ROS parameters, declared from the cell's settings."""

import math
import sys
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from pbvs_ros.config import cell as cells
from pbvs_ros.config.limits import LIMITS
from pbvs_ros.config.schema import Parameter
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError
from pbvs_ros.nodes.messaging.rclpy_internals import parameter_overrides

_ROS_OWN = ("qos_overrides.", "start_type_description_service")


def declare_cell(node: Node, prefixes: Sequence[str]) -> Cell:
    """The cell that the node was given. Parameters that start with `prefixes` are declared."""
    given = {
        name: list(item.value) if hasattr(item.value, "typecode") else item.value
        for name, item in parameter_overrides(node).items()
        if not name.startswith(_ROS_OWN)
    }
    files = [Path(value) for flag, value in pairwise(sys.argv) if flag == "--params-file"]
    source = " + ".join(map(str, files)) or "parameters"
    given |= _from_files(files, node.get_namespace())
    if files:
        given.setdefault("goal.file", str(cells.default_goal_file(files[0], node.get_namespace())))
    cell = cells.load_cell([], given, source=source)
    values = cells.cell_values(cell)
    for name, parameter in cells.declarations(cell.cameras).items():
        if name.startswith(tuple(prefixes)):
            value = list(values[name]) if parameter.is_list else values[name]
            node.declare_parameter(name, value, _describe(parameter, value), ignore_override=True)
    return cell


def lowered_speeds(
    cell: Cell, changes: Sequence[Any], present: tuple[float, float]
) -> tuple[float, float]:
    """The linear and angular speed limits after these changes. Neither may pass the configured."""
    speeds = dict(zip(("max_linear_speed", "max_angular_speed"), present, strict=True))
    for change in changes:
        if (field := change.name.removeprefix("control.")) in speeds:
            speeds[field] = cells.check_values({change.name: change.value}, Path())[change.name]
            if speeds[field] > (configured := getattr(cell.control, field)):
                raise InputError(
                    f"{change.name} cannot be raised above its configured {configured:g}."
                )
    return speeds["max_linear_speed"], speeds["max_angular_speed"]


def _from_files(files: list[Path], namespace: str) -> dict[str, Any]:
    """The paths and the limits, read again by our rules.

    ROS forgets which file gave a path, and passes over limits in the blocks of our other nodes.
    """
    values: dict[str, Any] = {}
    for file in files:
        try:
            values |= cells.read_values(file, namespace)
        except InputError:  # what ROS read from it is checked by the caller
            if cells.sets_limits(file):
                raise
    flagged = [
        value.split(":=")[0] for flag, value in pairwise(sys.argv) if flag in ("-p", "--param")
    ]
    known = cells.declarations(
        [name.split(".")[1] for name in values if name.startswith("camera.")]
    )
    return {
        k: v for k, v in values.items() if (known[k].is_path or k in LIMITS) and k not in flagged
    }


def _describe(parameter: Parameter, value: Any) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=parameter.description,
        read_only=not parameter.is_live,
        additional_constraints=", ".join(parameter.choices),
        dynamic_typing=value == [],  # an empty list has no type
    )
    if not parameter.is_list and math.isfinite(parameter.low):
        low, high = parameter.kind(parameter.low), parameter.kind(parameter.high)
        if parameter.kind is int:
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
        else:
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
