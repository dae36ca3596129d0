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
        "Service. Nothing is sent to the arm before `true`. A refusal says why",
    ),
    (
        "servo_to",
        "pbvs_interfaces/ServoTo",
        "Action. [Goes to a goal](action.md), and says how it ended",
    ),
    (
        "servo_to/heartbeat",
        "unique_identifier_msgs/UUID",
        "In. The id of a goal whose caller is alive",
    ),
    ("teach", "std_srvs/Trigger", "Service. Makes the present view the goal, and saves it"),
    (
        "goal",
        "geometry_msgs/PoseStamped",
        "In. Where the target should be, in a frame that moves with the tip. One that is refused "
        "leaves no goal",
    ),
    (
        "initial_pose",
        "geometry_msgs/PoseStamped",
        "In. Restarts the estimator from a rough pose, as `/initialpose` does for a mesh",
    ),
    (
        "state",
        "std_msgs/String",
        "Transient local. `idle`, `searching`, `servoing`, `converged`, `lost` or `fault`",
    ),
    (
        "target",
        "nav_msgs/Odometry",
        "The target in the base frame, at the exposure time, with any measured delay taken "
        "off; its twist is in its own frame. Sent "
        "when measured, and between the poses of a slow detector; also on `/tf`",
    ),
    (
        "twist",
        "geometry_msgs/TwistStamped",
        "The tip's commanded twist in `robot.tip_frame`; with no arm, the first camera's",
    ),
    (
        "active_goal",
        "geometry_msgs/PoseStamped",
        "Transient local. The goal, once it has been sent or taught",
    ),
    (
        "CAMERA/features",
        "sensor_msgs/PointCloud2",
        "Stamped like the image. Fields `id`, pixels `u` and `v`, and the ray `x`, `y`, `z` at 1 m",
    ),
    ("CAMERA/overlay", "sensor_msgs/Image", "For RViz; made only while someone subscribes"),
    ("markers", "visualization_msgs/MarkerArray", "The same"),
    ("shapes", "visualization_msgs/MarkerArray", "The same: the collision guard's shapes"),
    ("nearest", "visualization_msgs/MarkerArray", "The same: the nearest pair of shapes"),
    ("obstacles", "visualization_msgs/MarkerArray", "In. [Shapes](collisions.md) to keep clear of"),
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

Generated from the declarations by `python -m pbvs_ros.config.reference > docs/reference.md`.

## Topics and services

They are in the cell's namespace, `/pbvs` by default. A held object's nodes are in `held/` below
it. Each node also reports on `/diagnostics`.

| Name | Type | Meaning |
|---|---|---|
{interface}

Between the nodes, and not for other programs:
{internal}.

## Parameters

Paths are relative to the file that gives them. Only those marked live can be set while running.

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
    meaning = parameter.description + " Live." * parameter.is_live
    return f"| `{name}` | {default} | {_allowed(parameter)} | {meaning} |"


def _allowed(parameter: Parameter) -> str:
    if parameter.length:
        return f"{parameter.length} numbers"
    if math.isfinite(parameter.low):
        return f"{parameter.low:g} to {parameter.high:g}"
    return ", ".join(f"`{choice}`" for choice in parameter.choices)


if __name__ == "__main__":
    print(reference_page(), end="")
