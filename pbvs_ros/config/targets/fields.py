"""The fields that target files share."""

from collections.abc import Mapping
from typing import Any

from pbvs_ros.config.schema import check_keys, finite_number, list_of, one_value
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_XYZ = list_of(float, length=3, low=-50, high=50)
_QUATERNION = list_of(float, length=4)


def required(content: Mapping[str, Any], key: str, meaning: str) -> Any:
    if content.get(key) is None:
        raise InputError(f"{key} is missing. Give {meaning}.")
    return content[key]


def length(content: Mapping[str, Any], key: str, meaning: str) -> float:
    """A required length in metres."""
    value = finite_number(key, required(content, key, f"{meaning}, in metres"))
    if not 1e-4 <= value <= 2:
        raise InputError(f"{key} is {value:g}, but must be from 0.0001 to 2. Give it in metres.")
    return value


def counts(content: Mapping[str, Any], key: str, meaning: str, least: int) -> tuple[int, int]:
    """A required `[columns, rows]`."""
    value = required(content, key, f"{meaning} as [columns, rows]")
    columns, rows = list_of(int, low=least, high=50, length=2).check(key, value)
    return columns, rows


def text(content: Mapping[str, Any], key: str) -> str:
    """Optional text, which is empty if it is left out."""
    return str(one_value(str).check(key, content.get(key, "")))


def flag(content: Mapping[str, Any], key: str) -> bool:
    return bool(one_value(bool).check(key, content.get(key, False)))


def pose(content: Mapping[str, Any], prefix: str = "") -> Array:
    """From `xyz` and `quaternion_xyzw`, either of which may be left out."""
    xyz, xyzw = content.get("xyz", [0, 0, 0]), content.get("quaternion_xyzw", [0, 0, 0, 1])
    return se3.pose(
        _XYZ.check(f"{prefix}xyz", xyz), _QUATERNION.check(f"{prefix}quaternion_xyzw", xyzw)
    )


def initial_pose(content: Mapping[str, Any]) -> Array:
    """A required, rough `camera_M_target`."""
    entry = content.get("initial_pose")
    if not isinstance(entry, dict) or "xyz" not in entry:
        raise InputError(
            "initial_pose needs xyz and quaternion_xyzw. Give the target's rough pose in the first "
            "camera's optical frame."
        )
    check_keys(entry, ("xyz", "quaternion_xyzw"), "initial_pose")
    return pose(entry, "initial_pose.")
