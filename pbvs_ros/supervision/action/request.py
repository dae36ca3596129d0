"""What a caller asks of the action, and what it is told. The numbers are those of ServoTo."""

import math
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from pbvs_ros.config.groups.servoing import AXES
from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.geometry.se3 import Array

NO_AXES = "none"  # in `free`, this overrides the cell's goal.free
_LONGEST = {"blind": 0.5, "standoff": 2.0, "retreat": 0.5}  # metres


class Code(IntEnum):
    """How a goal ended."""

    UNKNOWN = 0
    REACHED = 1
    INVALID_GOAL = 2
    NOT_READY = 3
    TARGET_NOT_FOUND = 4
    TARGET_LOST = 5
    BLIND_LIMIT = 6
    OUT_OF_REACH = 7
    BLOCKED = 8
    TIMED_OUT = 9
    CANCELED = 10
    PREEMPTED = 11
    DISABLED = 12
    CALLER_LOST = 13
    FAULT = 14
    SWITCH_FAILED = 15


class Phase(IntEnum):
    PREPARING = 0  # the goal's frame, its target, the arm's controller and the enable
    SEARCHING = 1
    APPROACHING = 2  # the stand-off, or the goal itself if there is none
    DESCENDING = 3
    FOLLOWING = 4  # the goal has been reached, and reported
    RETREATING = 5
    STOPPING = 6
    DONE = 7


@dataclass(frozen=True, eq=False)
class Request:
    """ServoTo.action explains the fields. `frame_M_goal` is None for the cell's own goal."""

    frame_M_goal: Array | None = None
    frame: str = ""
    free: tuple[str, ...] = ()
    position_tolerance: float = 0.0
    angle_tolerance: float = 0.0
    max_linear_speed: float = 0.0
    max_angular_speed: float = 0.0
    timeout: float = 0.0
    keep_following: bool = False
    target: str = ""
    tag_id: int = -1
    standoff: float = 0.0
    approach_axis: tuple[float, float, float] = (0.0, 0.0, 0.0)
    blind: float = 0.0
    retreat: float = 0.0
    heartbeat_timeout: float = 0.0

    def check(self) -> None:
        """Raise `InputError` for what is wrong whatever the cell."""
        for name in (field.name for field in fields(self) if field.type is float):
            value, most = getattr(self, name), _LONGEST.get(name, 1e6)
            if not 0 <= value <= most:
                unit = " m" if name in _LONGEST else ""
                raise InputError(f"{name} is {value:g}, but must be from 0 to {most:g}{unit}")
        for axis in self.free:
            if axis not in (*AXES, NO_AXES):
                raise InputError(f'"{axis}" is not an axis. {suggestion(axis, AXES)}')
        if not math.hypot(*self.approach_axis) < 1e6:
            raise InputError("approach_axis is not finite")
        if self.frame_M_goal is not None and not np.isfinite(self.frame_M_goal).all():
            raise InputError("the goal is not finite, or its quaternion is zero")
        if self.retreat and (self.blind or self.standoff or self.keep_following):
            raise InputError("a retreat has no blind finish, stand-off or following")


@dataclass(frozen=True)
class Result:
    """True only if the goal was reached. Errors are as estimated, in metres and radians.

    They are NaN if the target was never seen. `blind_distance` is what was left of the way when the
    target was last lost; it is 0 unless the goal `was_blind` at its end.
    """

    code: Code
    message: str
    position_error: float = math.nan
    angle_error: float = math.nan
    was_blind: bool = False
    blind_distance: float = 0.0

    def __bool__(self) -> bool:
        return self.code is Code.REACHED

    def __str__(self) -> str:
        return f"{self.code.name}: {self.message}"


@dataclass(frozen=True)
class Progress:
    """The action's feedback. The errors are against the final goal."""

    phase: Phase
    position_error: float = math.nan
    angle_error: float = math.nan
    is_blind: bool = False
    message: str = ""
