"""Starts for the aligner near a rough pose, from edges alone.

The outline is drawn at a grid of orientations and distances, and slid over maps of the image's
oriented edges.
"""

from itertools import product

import cv2
import numpy as np

from pbvs_ros.estimation.appearance.edges.kinds import DETAIL, KIND
from pbvs_ros.estimation.appearance.edges.outline import project_edges
from pbvs_ros.estimation.appearance.images.window import LEVELS
from pbvs_ros.estimation.appearance.roi import Roi
from pbvs_ros.estimation.appearance.work import Work
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_DIRECTIONS = 12
_TURNS = [np.radians(7.5) * np.array(turn) for turn in product((0, -1, 1), repeat=3)]
_SHIFT = 0.025  # metres by which the centre may be off, besides what a turn about the origin adds
_TURN = np.radians(12)


def search_range(roi: Roi, guess: Array) -> float:
    """How far from `guess` the object's centre is looked for, in metres."""
    model = roi.model
    lever = min(float(np.linalg.norm(model.target_M_body[:3, 3])), 3 * model.radius)
    return max(_SHIFT + _TURN * lever, 25 / roi.pixels_per_metre(guess))


def candidates(roi: Roi, guess: Array, count: int, may_turn: bool = True) -> Work[list[Array]]:
    """The `count` likeliest poses `base_M_body` near `guess`, best first."""
    model = roi.model
    scale = roi.pixels_per_metre(guess)
    span = search_range(roi, guess)
    level = int(np.clip(np.log2(model.radius * scale / 28), 0, LEVELS - 1))
    pinhole = roi.window.pinhole / 2**level
    reach = int(min(span * scale / 2**level, 60)) + 1
    chroma = roi.window.chroma
    for _ in range(level):
        chroma = tuple(map(cv2.pyrDown, chroma))
    maps = _edge_maps((roi.window.levels[level], *chroma), reach)
    yield 4.0
    start = roi.camera_M_base @ guess
    if start[2, 3] <= 0:
        return []
    zoom = min(0.7 * span / np.linalg.norm(start[:3, 3]), 0.12)
    found = []
    offsets = np.square(np.arange(-reach, reach + 1) / reach)
    prior = 1 - 0.15 * (offsets + offsets[:, None])
    for turn in _TURNS if may_turn else _TURNS[:1]:
        yield model.cost + 0.5
        turned = se3.plus(start, np.append(np.zeros(3), turn))
        samples = roi.outline(turned, 150, level)
        samples = samples[samples[:, KIND] != DETAIL]
        for distance in (1, 1 - zoom, 1 + zoom) if len(samples) >= 10 else ():
            pose = se3.compose(turned[:3, :3], turned[:3, 3] * distance)
            pixels, normals = project_edges(samples, pose, pinhole)
            angles = np.arctan2(normals[:, 1], normals[:, 0]) * _DIRECTIONS / np.pi
            places = np.rint(np.column_stack([angles, pixels])).astype(np.int64)
            scores = _slide(maps, places, reach) * prior / len(samples)
            for _ in range(2):
                v, u = np.unravel_index(scores.argmax(), scores.shape)
                shift = np.array([u - reach, v - reach]) / pinhole[:2] * pose[2, 3]
                found.append((scores[v, u], _carried(pose, shift)))
                scores[max(v - 3, 0) : v + 4, max(u - 3, 0) : u + 4] = -np.inf
    found.sort(key=lambda entry: -entry[0])
    base_M_camera = se3.inverse(roi.camera_M_base)
    return [base_M_camera @ pose for score, pose in found[:count] if score > 0]


def _carried(camera_M_body: Array, shift: Array) -> Array:
    """The pose shifted across the image, and turned so that the camera sees the same side."""
    before = camera_M_body[:3, 3]
    after = before + np.append(shift, 0)
    turn = se3.skew(before) @ after / (before @ before)
    return se3.compose(se3.exp_rotation(turn) @ camera_M_body[:3, :3], after)


def _edge_maps(channels: tuple[Array, ...], border: int) -> Array:
    """For each direction, how much more like an edge each pixel is than its surroundings."""
    du, dv = (
        np.nan_to_num([cv2.Sobel(channel, -1, x, 1 - x, scale=1 / 8) for channel in channels])
        for x in (1, 0)
    )
    uu, uv, vv = (du * du).sum(axis=0), (du * dv).sum(axis=0), (dv * dv).sum(axis=0)
    square = uu + vv + np.float32(1e-6)
    maps = []
    strength = np.sqrt(square) / (np.sqrt(square) + 4)
    for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        aligned = (cos * cos * uu + 2 * cos * sin * uv + sin * sin * vv) / square
        response = cv2.GaussianBlur(strength * np.square(np.square(aligned * aligned)), (0, 0), 0.9)
        maps.append(np.pad(response - cv2.blur(response, (13, 13)), border))
    return np.array(maps, np.float32)


@kernel
def _slide(maps: Array, places: Array, reach: int) -> Array:
    """The sum over `places`, each a direction and a pixel, for every shift up to `reach`."""
    size = 2 * reach + 1
    scores = np.zeros((size, size), np.float32)
    for i in range(len(places)):
        direction, u, v = places[i, 0] % len(maps), places[i, 1], places[i, 2]
        if 0 <= u <= maps.shape[2] - size and 0 <= v <= maps.shape[1] - size:
            for row in range(size):
                source = maps[direction, v + row, u : u + size]
                for column in range(size):
                    scores[row, column] += source[column]
    return scores
