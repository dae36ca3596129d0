"""An animation of the simulated arm at the belt, beside what its camera sees."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from PIL import Image

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

GIF_MARK = b"Drawn by pbvs demo"
PERIOD = 0.1  # seconds between pictures
_SIZE, _INSET, _FINER = (640, 340), (224, 168), 2  # pixels; it is drawn finer, and then shrunk
_EYE, _LOOK_AT, _FOCAL, _CENTRE = (2.5, 1.1, 1.3), (0.42, -0.06, 0.5), 780.0, (205, 150)
_GROUND, _BELT, _STRIPE, _INK = (243, 245, 248), (96, 106, 122), (120, 130, 146), (28, 36, 48)
_ARM, _JOINT, _PART, _SIGHT = (235, 140, 40), (70, 78, 92), (40, 120, 220), (170, 214, 180)
_Colour = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Scene:
    """One moment, in the base frame. `joints` are the places of the arm's joints, from its base."""

    joints: Array
    tip: Array
    camera: Array
    part: Array
    gap: float  # between the fingers
    belt_travel: float
    image: Array | None
    is_seen: bool
    caption: str


def animate(scenes: Sequence[Scene], base_M_belt: Array, tool: float, part_width: float) -> bytes:
    """A GIF. The fingers' middle is `tool` along the tip's z."""
    pictures = [Image.fromarray(_draw(scene, base_M_belt, tool, part_width)) for scene in scenes]
    palette = pictures[len(pictures) // 4].quantize(64)
    first, *rest = (picture.quantize(palette=palette, dither=0) for picture in pictures)  # type: ignore[arg-type]
    first.save(
        file := io.BytesIO(),
        "GIF",
        save_all=True,
        append_images=rest,
        duration=round(1e3 * PERIOD),
        loop=0,
        comment=GIF_MARK,
    )
    return file.getvalue()


def _draw(scene: Scene, base_M_belt: Array, tool: float, part_width: float) -> Array:
    canvas = np.full((_FINER * _SIZE[1], _FINER * _SIZE[0], 3), _GROUND, np.uint8)
    _draw_arm(canvas, scene.joints)
    _draw_belt(canvas, base_M_belt, scene.belt_travel)
    if scene.is_seen:
        _line(canvas, np.array([scene.camera[:3, 3], scene.part[:3, 3]]), _SIGHT, 0.006)
    if np.linalg.norm(scene.part[:3, 3]) < 2:
        _draw_part(canvas, scene.part, part_width)
    _draw_fingers_and_camera(canvas, scene, tool)
    picture = cv2.resize(canvas, _SIZE, interpolation=cv2.INTER_AREA)
    _draw_inset(picture, scene)
    return np.asarray(picture)


def _draw_arm(canvas: Array, joints: Array) -> None:
    _line(canvas, joints, _ARM, 0.075)
    for place in joints[:-1]:
        _line(canvas, np.array([place, place]), _JOINT, 0.05)


def _draw_belt(canvas: Array, base_M_belt: Array, travel: float) -> None:
    corners = [(-0.12, -0.5, 0.025), (0.12, -0.5, 0.025), (0.12, 0.4, 0.025), (-0.12, 0.4, 0.025)]
    _fill(canvas, se3.transform(base_M_belt, np.array(corners)), _BELT)
    for y in np.arange(-0.5 + travel % 0.1, 0.4, 0.1):
        stripe = np.array([(-0.12, y, 0.025), (0.12, y, 0.025)])
        _line(canvas, se3.transform(base_M_belt, stripe), _STRIPE, 0.004)


def _draw_part(canvas: Array, base_M_part: Array, width: float) -> None:
    angles = np.linspace(0, 2 * np.pi, 24)
    rim = width / 2 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    body = np.vstack([rim, rim + np.array([0, 0, 0.025])])
    _fill(canvas, se3.transform(base_M_part, body), _PART)
    _fill(canvas, se3.transform(base_M_part, rim), (255, 255, 255))
    _fill(canvas, se3.transform(base_M_part, 0.6 * rim[3::6]), _INK)


def _draw_fingers_and_camera(canvas: Array, scene: Scene, tool: float) -> None:
    for y in (-scene.gap / 2 - 0.005, scene.gap / 2 + 0.005):
        finger = np.array([(0, 0, 0), (0, 0, 0.07), (0, y, 0.08), (0, y, tool + 0.015)])
        _line(canvas, se3.transform(scene.tip, finger), _INK, 0.012)
    housing = np.array([(0, 0, -0.025), (0, 0, 0.0)])
    _line(canvas, se3.transform(scene.camera, housing), _JOINT, 0.04)


def _draw_inset(picture: Array, scene: Scene) -> None:
    """The camera's image, in 16 greys to keep the GIF small, and the caption under it."""
    left, top = _SIZE[0] - _INSET[0] - 12, 34
    if scene.image is not None:
        inset = cv2.resize(scene.image, _INSET, interpolation=cv2.INTER_AREA)
        picture[top : top + _INSET[1], left : left + _INSET[0]] = (inset // 16 * 16 + 8)[..., None]
    _write(picture, "the wrist camera", left, top - 10)
    for row, text in enumerate(scene.caption.splitlines()):
        _write(picture, text, left, top + _INSET[1] + 28 + 22 * row)


def _project(points: Array) -> Array:
    forward = np.subtract(_LOOK_AT, _EYE)
    right = np.cross(forward, (0, 0, 1))
    axes = np.array(
        [axis / np.linalg.norm(axis) for axis in (right, np.cross(forward, right), forward)]
    )
    seen = (points - _EYE) @ axes.T
    return np.asarray(
        (_FINER * (_FOCAL * seen[:, :2] / seen[:, 2:] + _CENTRE)).round().astype(np.int32)
    )


def _line(canvas: Array, points: Array, colour: _Colour, width: float) -> None:
    thickness = max(round(_FINER * _FOCAL * width / np.linalg.norm(points[0] - _EYE)), 1)
    cv2.polylines(canvas, [_project(points)], False, colour, thickness)


def _fill(canvas: Array, points: Array, colour: _Colour) -> None:
    cv2.fillConvexPoly(canvas, cv2.convexHull(_project(points)), colour)


def _write(picture: Array, text: str, x: int, y: int) -> None:
    cv2.putText(picture, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.5, _INK, 1, cv2.LINE_AA)
