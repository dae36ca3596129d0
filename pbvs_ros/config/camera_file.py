"""Calibration files, as ROS's camera calibration writes them."""

from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.files import read_yaml
from pbvs_ros.config.schema import finite_number
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.camera import Camera, camera_from_matrix
from pbvs_ros.geometry.se3 import Array


def load_camera(path: Path) -> Camera:
    """The camera of a `camera_info` YAML file."""
    content = read_yaml(path)
    try:
        for key in ("image_width", "image_height", "camera_matrix"):
            if key not in content:
                raise InputError(f"{key} is missing. Give a camera_info YAML file.")
        matrix = _numbers(content, "camera_matrix")
        if len(matrix) != 9 or matrix[6:8].any():
            raise InputError("camera_matrix must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], row by row.")
        return camera_from_matrix(
            int(finite_number("image_width", content["image_width"])),
            int(finite_number("image_height", content["image_height"])),
            matrix,
            _numbers(content, "distortion_coefficients"),
            str(content.get("distortion_model") or "").strip().lower(),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _numbers(content: dict[str, Any], key: str) -> Array:
    entry = content.get(key, [])
    data = entry.get("data") if isinstance(entry, dict) else entry
    if not isinstance(data, list):
        raise InputError(f"{key} has no list of numbers. Give one as its data.")
    return np.array([finite_number(key, value) for value in data])
