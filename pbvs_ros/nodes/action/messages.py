"""ServoTo's messages, to and from their plain counterparts."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from pbvs_ros.errors import JobError
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.supervision.action.request import Code, Phase, Progress, Request, Result

try:
    from pbvs_interfaces.action import ServoTo
except ImportError:  # colcon does not find it inside our package unless it is told to
    ServoTo = None

ACTION, HEARTBEAT = "servo_to", "servo_to/heartbeat"
MISSING = (
    "pbvs_interfaces is not built, so there is no servo_to action. Build it with "
    "`colcon build --base-paths src src/pbvs_ros/pbvs_interfaces` and source the workspace again; "
    "or, with ROS from pip, run `pbvs prepare`."
)
_CONVERTED = ("frame_M_goal", "frame", "free", "approach_axis")
_PLAIN: dict[str, Any] = {f.name: f.type for f in fields(Request) if f.name not in _CONVERTED}


def require_action() -> None:
    if ServoTo is None:
        raise JobError(MISSING)


def read_goal(goal: Any) -> Request:
    pose, axis = None, goal.approach_axis
    if not (goal.use_cell_goal or goal.retreat):
        pose = convert.from_pose(goal.pose.pose)
    return Request(
        pose,
        goal.pose.header.frame_id.lstrip("/"),
        tuple(name.strip().lower() for name in goal.free),
        approach_axis=(axis.x, axis.y, axis.z),
        **{name: getattr(goal, name) for name in _PLAIN},
    )


def write_goal(request: Request) -> Any:
    values = {name: kind(getattr(request, name)) for name, kind in _PLAIN.items()}
    goal = ServoTo.Goal(
        free=list(request.free), use_cell_goal=request.frame_M_goal is None, **values
    )
    pose = np.eye(4) if request.frame_M_goal is None else request.frame_M_goal
    goal.pose = convert.to_pose_stamped(convert.to_header(0.0, request.frame), pose)
    axis = goal.approach_axis
    axis.x, axis.y, axis.z = map(float, request.approach_axis)
    return goal


def read_result(message: Any) -> Result:
    code = Code(message.code) if message.code in set(Code) else Code.UNKNOWN
    return Result(code, *(getattr(message, field.name) for field in fields(Result)[1:]))


def write_result(result: Result) -> Any:
    return ServoTo.Result(**asdict(result) | {"code": int(result.code)})


def read_feedback(message: Any) -> Progress:
    return Progress(Phase(message.phase), *(getattr(message, f.name) for f in fields(Progress)[1:]))


def write_feedback(progress: Progress) -> Any:
    return ServoTo.Feedback(**asdict(progress) | {"phase": int(progress.phase)})
