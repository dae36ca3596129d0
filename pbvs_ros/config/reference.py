"""The topics and services of a cell, and the reference page that is made from declarations."""

import json
import math

from pbvs_ros.config.cell import declarations
from pbvs_ros.config.schema import Parameter

# Name, type and meaning. A test holds this against what the running nodes offer.
INTERFACE = [
    (
        "enable",
        "std_srvs/SetBool",
        "Service. `true` lets the arm move, and `false` stops it. A refusal gives the reason",
    ),
    (
        "servo_to",
        "pbvs_interfaces/ServoTo",
        "Action. [Goes to a goal](action.md), and says how it ended",
    ),
    (
        "servo_to/heartbeat",
        "unique_identifier_msgs/UUID",
        "Input. The action's caller repeats its goal's id here, to show that it is alive",
    ),
    ("teach", "std_srvs/Trigger", "Service. Makes the present view the goal, and saves it"),
    (
        "goal",
        "geometry_msgs/PoseStamped",
        "Input. Where the target should be, in a frame that moves with the tip. If it is refused, "
        "the old goal is cleared too",
    ),
    (
        "initial_pose",
        "geometry_msgs/PoseStamped",
        "Input. Restarts the estimator from a rough pose. For a mesh, RViz's `/initialpose` does "
        "the same",
    ),
    (
        "state",
        "std_msgs/String",
        "[The state](safety.md#states): `idle`, `searching`, `servoing`, `converged`, `lost` or "
        "`fault`. Transient local",
    ),
    (
        "target",
        "nav_msgs/Odometry",
        "The target's pose in the base frame, stamped with the exposure time. Its twist is in the "
        "target's own frame. It is sent for each measurement, and between the poses of a slow "
        "detector. The pose is also on `/tf`",
    ),
    (
        "twist",
        "geometry_msgs/TwistStamped",
        "The tip's commanded twist, in `robot.tip_frame`. In a cell with no arm, it is the first "
        "camera's",
    ),
    (
        "active_goal",
        "geometry_msgs/PoseStamped",
        "The goal, once it has been sent or taught. Transient local",
    ),
    (
        "CAMERA/features",
        "sensor_msgs/PointCloud2",
        "The features in one image, with its stamp. The fields are `id`, the pixel `u`, `v`, and "
        "the ray `x`, `y`, `z` at 1 m",
    ),
    (
        "CAMERA/overlay",
        "sensor_msgs/Image",
        "The image with the features drawn on it. It is made only while something subscribes",
    ),
    (
        "markers",
        "visualization_msgs/MarkerArray",
        "The cameras, the target, the goal, the path, the twist and the state, for RViz",
    ),
    (
        "shapes",
        "visualization_msgs/MarkerArray",
        "The shapes that are checked for collisions, for RViz",
    ),
    ("nearest", "visualization_msgs/MarkerArray", "The nearest pair of those shapes, for RViz"),
    (
        "obstacles",
        "visualization_msgs/MarkerArray",
        "Input. [Obstacles that change](collisions.md#obstacles-that-change)",
    ),
]
INTERNAL = [
    "permit",
    "arm_report",
    "stamp_doubt",
    "select_target",
    "selected_target",
    "taught_goal",
    "taught_result",
    "CAMERA/expected",
    "CAMERA/wanted",
]


_PAGE = """# Reference

This page is generated from the code by `python -m pbvs_ros.config.reference > docs/reference.md`.

## Topics and services

These names are in the cell's namespace, which is `/pbvs` by default. `CAMERA` stands for a camera's
name. A held object's nodes are in `held/` below it. Each node also reports on `/diagnostics`.

| Name | Type | Meaning |
|---|---|---|
{interface}

These are internal to the nodes, and may change:
{internal}.

## Parameters

Set these in [the cell file](concepts.md#the-cell-file). Paths are relative to the file that gives
them. Only the parameters that are marked "Live" can be changed while the nodes run.

| Name | Default | Allowed | Meaning |
|---|---|---|---|
{parameters}
"""


def reference_page() -> str:
    return _PAGE.format(
        interface="\n".join(f"| `{name}` | `{kind}` | {text} |" for name, kind, text in INTERFACE),
        internal=", ".join(f"`{name}`" for name in INTERNAL),
        parameters="\n".join(_row(*item) for item in declarations(["NAME"]).items()),
    )


def _row(name: str, parameter: Parameter) -> str:
    default = "" if parameter.default in ("", ()) else f"`{json.dumps(parameter.default)}`"
    meaning = f"{parameter.description} Live." if parameter.is_live else parameter.description
    return f"| `{name}` | {default} | {_allowed(parameter)} | {meaning} |"


def _allowed(parameter: Parameter) -> str:
    if parameter.length:
        return f"{parameter.length} numbers"
    if math.isfinite(parameter.low):
        return f"{parameter.low:g} to {parameter.high:g}"
    return ", ".join(f"`{choice}`" for choice in parameter.choices)


if __name__ == "__main__":
    print(reference_page(), end="")
