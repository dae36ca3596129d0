"""Other programs' calibration files, each as the fields of a `camera_info` file.

`cv2.FileStorage` is not used for OpenCV's: it would parse the file outside our limits.
"""

import re
from typing import Any
from xml.etree.ElementTree import Element

from pbvs_ros.errors import InputError

_KALIBR_MODELS = {"radtan": "plumb_bob", "equidistant": "equidistant", "none": "plumb_bob"}


def read_ini(text: str) -> dict[str, Any]:
    """ROS's INI: each heading with the numbers under it; of a stereo file, the first camera's."""
    fields: dict[str, list[Any]] = {}
    numbers: list[Any] = []
    for line in (line.split("#")[0].split(";")[0].strip() for line in text.splitlines()):
        if re.fullmatch(r"\[.*|[A-Za-z_ ]+", line):
            numbers = []
            fields.setdefault(line.lower().replace(" ", "_"), numbers)
        else:
            numbers += map(_number, line.split())
    return {key: found[0] if len(found) == 1 else found for key, found in fields.items() if found}


def read_xml(root: Element, names: tuple[str, ...]) -> dict[str, Any]:
    """OpenCV's XML, or ViSP's. Of several cameras, that with one of the `names` is taken."""
    if root.tag == "opencv_storage":
        return {entry.tag: _value(entry.findtext("data", entry.text)) for entry in root}
    if not (cameras := root.findall("camera")):
        raise InputError("is XML, but neither OpenCV's nor ViSP's calibration. Check the path.")
    camera = _pick([((each.findtext("name", "").strip(),), each) for each in cameras], names)
    models = [{e.tag: _value(e.text) for e in model} for model in camera.findall("model")]
    if not models:
        raise InputError("has a <camera> with no <model>. Calibrate it again.")
    model = max(models, key=len)  # a file holds the lens both without distortion and with it
    fields = {entry.tag: _value(entry.text) for entry in camera if entry.tag.startswith("image_")}
    if missing := [key for key in ("px", "py", "u0", "v0") if key not in model]:
        raise InputError(f"<{missing[0]}> is missing from its <model>. Add it.")
    fields["camera_matrix"] = _matrix(*(model[key] for key in ("px", "py", "u0", "v0")))
    if "kannala" not in str(model.get("type")).lower():
        return fields | {"distortion_coefficients": [model.get("kud", 0), 0, 0, 0, 0]}
    if model.get("k5"):
        raise InputError("has a fisheye lens with k5, and only four coefficients are supported.")
    distortion = [model.get(f"k{order}", 0) for order in (1, 2, 3, 4)]
    return fields | {"distortion_coefficients": distortion, "distortion_model": "equidistant"}


def is_camchain(fields: dict[Any, Any]) -> bool:
    return any(isinstance(entry, dict) and "intrinsics" in entry for entry in fields.values())


def read_camchain(fields: dict[Any, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Kalibr's. Of several cameras, that whose name or topic is one of the `names` is taken."""
    entries = [(key, entry) for key, entry in fields.items() if isinstance(entry, dict)]
    camera = _pick([((key, entry.get("rostopic")), entry) for key, entry in entries], names)
    projection = str(camera.get("camera_model", "pinhole")).lower()
    lens = str(camera.get("distortion_model", "unnamed")).lower()
    if projection != "pinhole" or lens not in _KALIBR_MODELS:
        raise InputError(
            f"has the model {projection}-{lens}, which is not supported. Calibrate with "
            "pinhole-radtan or pinhole-equi."
        )
    intrinsics = camera.get("intrinsics")
    if not isinstance(intrinsics, list) or len(intrinsics) != 4:
        raise InputError("intrinsics must be [fu, fv, pu, pv].")
    return {
        "camera_matrix": _matrix(*intrinsics),
        "distortion_coefficients": [] if lens == "none" else camera.get("distortion_coeffs"),
        "distortion_model": _KALIBR_MODELS[lens],
        "resolution": camera.get("resolution"),
    }


def _pick(cameras: list[tuple[tuple[Any, ...], Any]], names: tuple[str, ...]) -> Any:
    """The only camera, or else the only one that goes by one of the `names`."""
    wanted = {name.strip("/") for name in names}
    named = [entry for entry in cameras if wanted & {str(name).strip("/") for name in entry[0]}]
    if len(chosen := named or cameras) == 1:
        return chosen[0][1]
    raise InputError(
        f"holds the cameras {', '.join(str(own[0]) for own, _ in cameras)}. Give the cell's camera "
        "one of those names, or copy that camera into a file of its own."
    )


def _matrix(fx: Any, fy: Any, cx: Any, cy: Any) -> list[Any]:
    return [fx, 0, cx, 0, fy, cy, 0, 0, 1]


def _value(text: str | None) -> Any:
    words = [_number(word) for word in (text or "").split()]
    return words[0] if len(words) == 1 else words


def _number(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word
