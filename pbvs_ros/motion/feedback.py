"""What the generator tells the servo law about the arm."""

import math
from dataclasses import dataclass
from enum import Enum


class ActiveLimit(Enum):
    """The constraint that keeps the arm from making the whole of a twist."""

    NONE = ""
    TURNING = "the arm has too few joints to turn as it is asked, and puts the position first"
    REACH = "the position is beyond the arm's reach"
    COLLISION = "{} would come too close to each other"
    WORKSPACE = "the tip is at the edge of the workspace"
    SINGULARITY = "the arm is near a singularity"
    JOINT_LIMIT = "joint {} is near its limit"
    CUSTOM = 'the arm is at the edge of the constraint "{}"'
    SLOW_ARM = "joint {} trails its commands, so the arm is led more slowly"


@dataclass(frozen=True)
class Feedback:
    executed: tuple[float, ...] = ()  # the reading of the `Odometer`, while there is a stream
    active_limit: ActiveLimit = ActiveLimit.NONE
    joint: str = ""  # the one that is held back; or "SHAPE and SHAPE"; or a plugin's constraint
    max_speeds: tuple[float, float] = (math.inf, math.inf)  # linear and angular, as now in force

    @property
    def sentence(self) -> str:
        return self.active_limit.value.format(self.joint)
