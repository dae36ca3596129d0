"""The desired view, and its file beside the taught goal's."""

import base64
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from pbvs_ros.config.files import check_replaceable, read_text, write_text
from pbvs_ros.config.goal import goal_file, starting_goal
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError
from pbvs_ros.estimation.epipolar.references import Corners, NamedPoints
from pbvs_ros.estimation.epipolar.two_view import LEAST_POINTS
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Anchor:
    """A reference view, the target's pose in it, and the plane on which its depths start."""

    reference: NamedPoints | Corners
    camera_M_target: Array
    plane: Array

    def is_at(self, camera_M_goal: Array) -> bool:
        return max(se3.separation(self.camera_M_target, camera_M_goal)) < 1e-5


def view_file(cell: Cell) -> Path:
    """NAME.goal.view.json for NAME.goal.yaml."""
    return goal_file(cell).with_suffix(".view.json")


def save_view(path: Path, anchor: Anchor) -> None:
    reference, goal = anchor.reference, anchor.camera_M_target
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "xyz": goal[:3, 3].tolist(),
        "quaternion_xyzw": se3.quaternion(goal).tolist(),
        "plane": anchor.plane.tolist(),
    }
    if isinstance(reference, Corners):
        png = cv2.imencode(".png", reference.image)[1].tobytes()
        content |= {"camera": asdict(reference.camera), "png": base64.b64encode(png).decode()}
    else:
        content |= {"ids": reference.ids.tolist(), "rays": reference.rays.tolist()}
    check_replaceable(path, b'"plane"', "a taught view", "goal.file")
    write_text(path, json.dumps(content) + "\n")


def load_taught(cell: Cell, is_texture: bool) -> Anchor | None:
    """The saved view, if it suits the kind of target. A texture's taught goal must have one."""
    if not cell.goal.file:
        return None
    path = view_file(cell)
    taught = _load_view(path)
    if taught and isinstance(taught.reference, Corners) != is_texture:
        taught = None
    if is_texture and goal_file(cell).is_file():
        goal, configured = starting_goal(cell).camera_M_goal, cell.goal.camera_M_goal
        if goal is None or (configured is not None and np.array_equal(goal, configured)):
            return taught
        if not (taught and taught.is_at(goal)):
            raise InputError(
                f"{goal_file(cell)}: the image of this taught goal is not in {path.name}. "
                "Restore that file, or delete the goal and teach again."
            )
    return taught


def _load_view(path: Path) -> Anchor | None:
    """The saved view; None if there is no such file."""
    if not path.exists():
        return None
    text = read_text(path)
    try:
        content = json.loads(text)
        if (version := content["format_version"]) == FORMAT_VERSION:
            goal = se3.pose(_numbers(content, "xyz", 3), _numbers(content, "quaternion_xyzw", 4))
            anchor = Anchor(_reference(content), goal, _numbers(content, "plane", 3))
            if len(anchor.reference.rays) < LEAST_POINTS or not anchor.plane.any():
                raise ValueError("it shows too little")
            return anchor
    except (KeyError, ValueError, TypeError, ArithmeticError, RecursionError, cv2.error) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise InputError(
            f"{path}: is not a taught view ({fault}). Delete it and the goal, and teach again."
        ) from None
    raise InputError(
        f"{path}: format_version {version!r} is not {FORMAT_VERSION}. Upgrade pbvs_ros, or delete "
        "the file and the goal, and teach again."
    )


def _reference(content: dict[str, Any]) -> NamedPoints | Corners:
    if "png" not in content:
        ids = np.array(content["ids"], np.int64).ravel()
        return NamedPoints(ids, _numbers(content, "rays", len(ids), 2))
    png = np.frombuffer(base64.b64decode(content["png"]), np.uint8)
    image = cv2.imdecode(png, cv2.IMREAD_GRAYSCALE)
    lens = content["camera"]
    if image is None:
        raise ValueError("png is no image")
    return Corners(image, Camera(**{**lens, "distortion": tuple(lens["distortion"])}))


def _numbers(content: dict[str, Any], key: str, *shape: int) -> Array:
    values = np.array(content[key], float)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"{key} is not {'×'.join(map(str, shape))} finite numbers")
    return values
