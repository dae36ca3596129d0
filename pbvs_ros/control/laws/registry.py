"""Servo laws by name: ours, and those of other packages."""

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.law import ServoLaw, servo_twist, straight_twist
from pbvs_ros.control.laws.plugin import PluginLaw
from pbvs_ros.geometry.se3 import Array


class TargetCentred(ServoLaw):
    """The target's centre moves on a straight line in the image."""

    def twist(self, camera_M_target: Array, camera_M_goal: Array) -> Array:
        return servo_twist(camera_M_target, camera_M_goal, self.target.centre, 1.0)


class InitialFrame(ServoLaw):
    """The camera moves on a straight line in space."""

    def twist(self, camera_M_target: Array, camera_M_goal: Array) -> Array:
        return straight_twist(camera_M_target, camera_M_goal, 1.0)


_LAWS: dict[str, type[ServoLaw]] = {"target_centred": TargetCentred, "initial_frame": InitialFrame}


def create_law(cell: Cell, target: Target) -> ServoLaw:
    """The one that `control.law` names."""
    if (name := cell.control.law) == "auto":
        has_centre = cell.steers_camera and cell.estimator.lower() != "epipolar_pf"
        name = "target_centred" if has_centre else "initial_frame"
    return _LAWS[name](target, {}) if name in _LAWS else PluginLaw(cell.control, target)
