"""What a goal needs from the node, or from the simulated loop, that runs it."""

from typing import Protocol

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.supervision.controller import ArmPose


class ActionContext(Protocol):
    """No method waits. Each raises `Unavailable` for what has not come, or is not done, yet."""

    def steered_M_frame(self, frame: str) -> Array:
        """A frame on the tip, in the frame that holds the goal. `InputError` if it is not one."""

    def select(self, target: str, tag_id: int) -> None:
        """Have the estimator and the controller follow this target."""

    def announce(self, goal: Array) -> None:
        """Tell the trackers, which choose among look-alike orientations by the goal."""

    def take_arm(self) -> None:
        """Activate our controller, if that is asked for. `JobError` if the manager refuses."""

    def return_arm(self) -> None:
        """Undo `take_arm`."""

    def arm_pose(self) -> ArmPose: ...

    def send(self, twist: Array) -> None: ...
