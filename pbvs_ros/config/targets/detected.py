"""Targets of `kind: detected`: another program finds them, and publishes their poses."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pbvs_ros.config.names import ROS_NAME
from pbvs_ros.config.schema import check_keys
from pbvs_ros.config.targets import fields
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.se3 import Array

_NUMBERED = re.compile(r"(.*[:_])\d+")  # a tag's frame, such as tag36h11:3 or marker_3


@dataclass(frozen=True, eq=False)
class DetectedTarget(Target):
    """Its poses come on `topic`, or as `frame` on /tf. Its one point is its frame's origin.

    `class_id` and `id` choose among the detections of a `Detection3DArray`.
    """

    points: Array = field(default_factory=lambda: np.zeros((1, 3)))
    topic: str = "/tf"
    frame: str = ""
    class_id: str = ""
    id: str = ""
    position_only: bool = False
    has_features: ClassVar[bool] = False
    is_averaged: ClassVar[bool] = True

    @cached_property
    def normal(self) -> Array | None:
        return None

    def with_id(self, id: int) -> "DetectedTarget":
        if not self.frame:
            return replace(self, id=str(id))
        if not (match := _NUMBERED.fullmatch(self.frame)):
            raise InputError(f'takes no id, since its frame "{self.frame}" does not end in one.')
        return replace(self, frame=f"{match[1]}{id}")


def read_detected(content: dict[str, Any], folder: Path) -> DetectedTarget:
    names = ("topic", "frame", "class_id", "id")
    check_keys(content, ("kind", *names, "position_only"), "a detected target")
    topic, frame, class_id, id = (_text_or_integer(content, key) for key in names)
    if bool(topic) == bool(frame):
        raise InputError(
            "give either topic, on which the detector publishes, or frame, its name on /tf."
        )
    if topic and (not ROS_NAME.fullmatch(topic) or topic == "/tf"):
        raise InputError(f'topic "{topic}" is not a topic of poses. For one on /tf, give frame.')
    if frame and (class_id or id):
        raise InputError(
            "class_id and id choose among a topic's detections. Remove them, or frame."
        )
    return DetectedTarget(
        topic=topic or "/tf",
        frame=frame.lstrip("/"),
        class_id=class_id,
        id=id,
        position_only=fields.flag(content, "position_only"),
    )


def _text_or_integer(content: dict[str, Any], key: str) -> str:
    return str(content[key]) if type(content.get(key)) is int else fields.text(content, key)
