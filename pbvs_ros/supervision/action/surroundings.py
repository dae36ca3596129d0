"""What a goal needs from the node, or from the simulated loop, that runs it."""

from typing import Protocol

from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.supervision.controller import Placement


class Surroundings(Protocol):
    """No method waits. Each raises `Unavailable` for what has not come, or is not done, yet."""

    def steered_M_frame(self, frame: str) -> Array:
        """A frame on the tip, in the frame that holds the goal. `InputError` if it is not one."""

    def select(self, target: str, tag_id: int) -> Target | None:
        """Have the estimator follow this target. Returns it, once, if it is not the last one."""

    def announce(self, goal: Array) -> None:
        """Tell the trackers, which choose among look-alike orientations by the goal."""

    def take_arm(self) -> None:
        """Activate our controller, if that is asked for. `JobError` if the manager refuses."""

    def return_arm(self) -> None:
        """Undo `take_arm`."""

    def placement(self) -> Placement: ...

    def send(self, twist: Array) -> None: ...
