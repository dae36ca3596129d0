"""Results of easy_handeye2, and of easy_handeye before it."""

from pathlib import Path
from typing import Any

from pbvs_ros.config.files import errors_in, read_yaml
from pbvs_ros.config.schema import Parameter, finite_number, list_of, one_value
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

SUFFIXES = (".calib", ".yaml", ".yml")
_TYPE = one_value(str, choices=("eye_in_hand", "eye_on_base"))
_TEXT, _FLAG = one_value(str), one_value(bool)
_XYZ = list_of(float, length=3, low=-50, high=50)
_QUATERNION = list_of(float, length=4)


def read_mount(path: Path) -> tuple[str, str, Array]:
    """The parent frame, the camera's frame, and `parent_M_camera`."""
    content = read_yaml(path)

    def field(name: str) -> Any:
        value: Any = content
        for key in name.split("."):
            if not isinstance(value, dict) or key not in value:
                raise InputError(f"{name} is missing. Give a calibration that easy_handeye2 saved.")
            value = value[key]
        return value

    def checked(rule: Parameter, name: str) -> Any:
        return rule.check(name, field(name))

    with errors_in(path):
        if "transformation" in content:
            is_on_arm = checked(_FLAG, "parameters.eye_on_hand")
            names = [f"transformation.{key}" for key in ("x", "y", "z", "qx", "qy", "qz", "qw")]
        else:
            is_on_arm = checked(_TYPE, "parameters.calibration_type") == "eye_in_hand"
            names = [f"transform.translation.{key}" for key in "xyz"]
            names += [f"transform.rotation.{key}" for key in "xyzw"]
        numbers = [finite_number(name, field(name)) for name in names]
        xyz = _XYZ.check("the translation", numbers[:3])
        mount = se3.pose(xyz, _QUATERNION.check("the quaternion_xyzw", numbers[3:]))
        key = f"parameters.robot_{'effector' if is_on_arm else 'base'}_frame"
        if not (parent := checked(_TEXT, key).lstrip("/")):
            raise InputError(f"{key} is empty. Name the frame.")
        return parent, checked(_TEXT, "parameters.tracking_base_frame"), mount
