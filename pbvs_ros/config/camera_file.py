"""Calibration files: ROS's YAML and INI, and OpenCV's YAML."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.files import parse_yaml, read_text
from pbvs_ros.config.schema import finite_number
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.camera import Camera, camera_from_matrix, rectified_camera
from pbvs_ros.geometry.se3 import Array

_NAMES = {  # as OpenCV's samples and ROS's INI files spell them
    "width": "image_width",
    "height": "image_height",
    "cameramatrix": "camera_matrix",
    "k": "camera_matrix",
    "distortion": "distortion_coefficients",
    "distcoeffs": "distortion_coefficients",
    "dist_coeffs": "distortion_coefficients",
    "d": "distortion_coefficients",
    "projection": "projection_matrix",
}


def load_camera(path: Path, is_rectified: bool = False) -> Camera:
    """The camera of a calibration file, for raw images or for rectified ones."""
    text = read_text(path)
    if re.search(r"^\s*\[image\]", text, re.MULTILINE | re.IGNORECASE):
        fields = _read_ini(text)
    else:
        fields = parse_yaml(re.sub(r"\A%YAML.*|!!opencv-matrix", "", text), path)
    content = {_NAMES.get(key := str(name).lower(), key): value for name, value in fields.items()}
    try:
        return _camera(content, is_rectified)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _camera(content: dict[str, Any], is_rectified: bool) -> Camera:
    needed = ["projection_matrix"] if is_rectified else ["camera_matrix", "distortion_coefficients"]
    for key in ("image_width", "image_height", *needed):
        if key not in content:
            raise InputError(f"{key} is missing. Add it, or give a camera_info file.")
    width, height = (
        int(finite_number(key, content[key])) for key in ("image_width", "image_height")
    )
    matrix = _numbers(content, needed[0])
    if is_rectified:
        if len(matrix) != 12:
            raise InputError("projection_matrix must have 12 numbers, row by row.")
        return rectified_camera(width, height, matrix)
    if len(matrix) != 9 or matrix[6:8].any():
        raise InputError("camera_matrix must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], row by row.")
    distortion = _numbers(content, "distortion_coefficients")
    implied = "rational_polynomial" if len(distortion) > 5 else "plumb_bob"
    model = content.get("distortion_model") or (
        "equidistant" if content.get("fisheye_model") else implied
    )
    return camera_from_matrix(width, height, matrix, distortion, str(model).strip().lower())


def _numbers(content: dict[str, Any], key: str) -> Array:
    entry = content[key]
    data = entry.get("data") if isinstance(entry, dict) else entry
    if not isinstance(data, list):
        raise InputError(f"{key} has no list of numbers. Give one as its data.")
    flat = [value for row in data for value in (row if isinstance(row, list) else [row])]
    return np.array([finite_number(key, value) for value in flat])


def _read_ini(text: str) -> dict[str, Any]:
    """Each heading with the numbers under it; of a stereo file, the first camera's."""
    fields: dict[str, list[Any]] = {}
    numbers: list[Any] = []
    for line in (line.split("#")[0].split(";")[0].strip() for line in text.splitlines()):
        if re.match(r"[\[A-Za-z]", line):
            numbers = []
            fields.setdefault(line.lower().replace(" ", "_"), numbers)
        else:
            numbers += [float(word) if _is_number(word) else word for word in line.split()]
    return {key: values[0] if len(values) == 1 else values for key, values in fields.items()}


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word))
