"""What a goal of the action needs, in the loop without ROS."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.supervision.controller import ArmPose


@dataclass
class LoopContext:
    """The simulated cell has one target, and one controller."""

    rig: Rig
    announce: Callable[[Array], None]
    arm_pose: Callable[[], ArmPose]
    send: Callable[[Array], None]

    def steered_M_frame(self, frame: str) -> Array:
        if not frame:
            return np.eye(4)
        return np.asarray(
            se3.inverse(self.rig.tip_M_steered(0.0)) @ self.rig.tip_M_frame(frame, 0.0)
        )

    def select(self, target: str, tag_id: int) -> None:
        if target or tag_id >= 0:
            raise InputError("the simulated cell has only one target")

    def take_arm(self) -> None:
        """It is ours already."""

    def return_arm(self) -> None:
        """And it stays so."""
