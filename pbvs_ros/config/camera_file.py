"""Calibration files: ROS's, a saved `topic echo`, OpenCV's, Kalibr's and ViSP's."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config import camera_formats
from pbvs_ros.config.files import MAX_DOCUMENT, errors_in, parse_xml, parse_yaml, read_text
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
    "p": "projection_matrix",
    "cameraresolution": "resolution",
}
_SIZE = ("image_width", "image_height")
_REGION = ("x_offset", "y_offset", "width", "height")


def load_camera(path: Path, is_rectified: bool = False) -> Camera:
    """The camera of a calibration file, for raw images or for rectified ones."""
    camera, has_size = read_camera(path, is_rectified)
    if not has_size:
        raise InputError(f"{path}: image_width and image_height are missing. Add them.")
    return camera


def read_camera(path: Path, is_rectified: bool, names: tuple[str, ...] = ()) -> tuple[Camera, bool]:
    """The camera, and whether the file gives its size; if not, that is guessed from its centre.

    `names` are those by which a file of several cameras may know this one.
    """
    text = "\n".join(read_text(path, MAX_DOCUMENT).splitlines())
    root, fields = None, {}
    if text.lstrip().startswith("<"):
        root = parse_xml(text, str(path))
    elif re.search(r"^[ \t]*\[image\]", text, re.MULTILINE | re.IGNORECASE):
        fields = camera_formats.read_ini(text)
    else:
        fields = parse_yaml(_first_document(text), path)
    with errors_in(path):
        if root is not None:
            fields = camera_formats.read_xml(root, names)
        elif camera_formats.is_camchain(fields):
            fields = camera_formats.read_camchain(fields, names)
        content = _with_ros_names(fields)
        return _in_region(_camera(content, is_rectified), content), _SIZE[0] in content


def cropped(camera: Camera, region: tuple[int, ...], binning: tuple[int, ...]) -> Camera:
    """The camera of a region of interest (left, top, width, height), after binning."""
    (left, top, width, height), (x, y) = region, (max(each, 1) for each in binning)
    return replace(
        camera,
        width=(width or camera.width) // x,
        height=(height or camera.height) // y,
        fx=camera.fx / x,
        fy=camera.fy / y,
        cx=(camera.cx - left + 0.5) / x - 0.5,
        cy=(camera.cy - top + 0.5) / y - 0.5,
    )


def _first_document(text: str) -> str:
    """Without OpenCV's directive and tags, and without the later messages of an echo."""
    text = re.sub(r"(?m)^%YAML.*|!!opencv-matrix", "", text)
    content = re.search(r"^[ \t]*[^\s#-]", text, re.MULTILINE)
    end = re.compile(r"^---", re.MULTILINE).search(text, content.end() if content else 0)
    return text[: end.start()] if end else text


def _with_ros_names(fields: dict[Any, Any]) -> dict[str, Any]:
    """The fields as a `camera_info` file spells them."""
    lowered = {str(name).lower(): value for name, value in fields.items()}
    content = {_NAMES.get(name, name): value for name, value in lowered.items()}
    if isinstance(size := content.get("resolution"), list):
        return dict(zip(_SIZE, size, strict=False)) | content
    return content


def _in_region(camera: Camera, content: dict[str, Any]) -> Camera:
    """The camera after any `roi` and binning, which a saved `CameraInfo` message has."""
    roi = entry if isinstance(entry := content.get("roi"), dict) else {}
    region = tuple(int(finite_number(f"roi.{key}", roi.get(key, 0))) for key in _REGION)
    binning = tuple(int(finite_number(k, content.get(k, 0))) for k in ("binning_x", "binning_y"))
    return cropped(camera, region, binning) if any(region) or max(binning) > 1 else camera


def _camera(content: dict[str, Any], is_rectified: bool) -> Camera:
    needed = ["projection_matrix"] if is_rectified else ["camera_matrix", "distortion_coefficients"]
    if any(key in content for key in _SIZE):
        needed += _SIZE
    for key in needed:
        if key not in content:
            raise InputError(f"{key} is missing. Add it, or give a camera_info file.")
    matrix = _numbers(content, needed[0])
    if is_rectified and len(matrix) != 12:
        raise InputError("projection_matrix must have 12 numbers, row by row.")
    if not is_rectified and (len(matrix) != 9 or matrix[6:8].any()):
        raise InputError("camera_matrix must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], row by row.")
    guess = 2 * matrix.reshape(3, -1)[:2, 2] + 1  # the size that centres the principal point
    width, height = (
        int(finite_number(k, content.get(k, size))) for k, size in zip(_SIZE, guess, strict=True)
    )
    if is_rectified:
        return rectified_camera(width, height, matrix)
    distortion = _numbers(content, "distortion_coefficients")
    implied = "rational_polynomial" if len(distortion) > 5 else "plumb_bob"
    if content.get("distortion_model", "") is None:
        raise InputError("distortion_model has no value. Give one, such as plumb_bob.")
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
