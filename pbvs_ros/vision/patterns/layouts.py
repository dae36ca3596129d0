"""Deciding which of a target's possible layouts the markers in an image show.

A marker alone fits any layout, and a wrong layout puts the target a square or a half turn off. So
all the markers that were read have a say, and no layout is reported while another fits as well.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pbvs_ros.config.targets.dictionaries import quarter_turns
from pbvs_ros.config.targets.markers import Layout, MarkerTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.patterns.marker_search import Detections, detect_markers, read_any
from pbvs_ros.vision.patterns.match import PatternMatch

_TOLERANCE = 0.25  # of a marker's side in the image, by which it may be out of place


@dataclass(frozen=True, eq=False)
class Verdict:
    """The target under one layout, if it could be measured; and whether the image belies that.

    `is_favoured` is weaker evidence, which decides only between layouts that nothing else does.
    """

    match: PatternMatch | None
    is_refuted: bool = False
    is_favoured: bool = False


class LayoutJudge:
    """Remembers the layout that won last, for views that cannot tell.

    `strays` is the share of the markers read that may be out of place. `seen` says what
    the last search saw in place of the target.
    """

    def __init__(self, layouts: Sequence[Layout], strays: float) -> None:
        self._layouts, self._strays = layouts, strays
        self._believed = next((layout for layout in layouts if layout.is_presumed), None)
        self.seen = ""

    @property
    def layout(self) -> Layout:
        """The last winner; until there is one, the file's first."""
        return self._believed or self._layouts[0]

    def search(
        self,
        image: Array,
        camera: Camera,
        reference: Array,
        examine: Callable[[Layout, Features], Verdict],
    ) -> PatternMatch | None:
        """The target. `examine` measures it from the rough corners of the markers that agree."""
        target, self.seen = self._layouts[0].markers, ""
        detections = detect_markers(image, target)
        own = np.intersect1d(detections.ids, [marker.id for marker in target.markers])
        if not len(own):
            self.seen = _describe_others(image, detections, target)
            return None
        agreeing = {
            layout: _agreeing(layout.markers, detections, camera, reference, self._strays)
            for layout in sorted(self._layouts, key=lambda layout: layout is not self._believed)
        }
        most, standing = max(map(len, agreeing.values())), {}
        for layout, corners in agreeing.items():
            if len(corners) == most > 0 and not (verdict := examine(layout, corners)).is_refuted:
                standing[layout] = verdict
                if layout is self._believed:
                    break
        if sum(verdict.is_favoured for verdict in standing.values()) == 1:
            standing = {
                layout: verdict for layout, verdict in standing.items() if verdict.is_favoured
            }
        match, reason = self._decide(
            {layout: verdict.match for layout, verdict in standing.items()}
        )
        if match is None:
            self.seen = f"Saw {_markers(detections.ids, target.dictionary)}, but {reason}."
        return match

    def _decide(
        self, standing: dict[Layout, PatternMatch | None]
    ) -> tuple[PatternMatch | None, str]:
        """The winner's match; or else why there is none."""
        if not standing:
            return None, (
                "not laid out as the target file says. Check its sizes and places, and that "
                "columns come before rows"
            )
        if not any(standing.values()):
            return None, "too little of the target is clear enough to be measured"
        if len(standing) > 1:
            return None, (
                "this part of the board fits both of OpenCV's layouts. Show its left or right "
                "edge, or set legacy to true or false in the target file"
            )
        ((self._believed, match),) = standing.items()
        if self._believed.correction:
            return None, f"the target file needs {self._believed.correction} for this print"
        return match, ""


def _agreeing(
    target: MarkerTarget, detections: Detections, camera: Camera, reference: Array, strays: float
) -> Features:
    """The rough corners of the markers that agree on one pose; none if too many do not."""
    features = _label(target, detections, camera, reference)
    least = (1 - strays) * len(features)
    while len(features) > 4:
        if (match := PatternMatch.solve(target.points, features, camera)) is None:
            return Features()
        quads = features.pixels.reshape(-1, 4, 2)
        sides = np.linalg.norm(quads - np.roll(quads, 1, axis=1), axis=2).mean(axis=1)
        misfits = match.errors.reshape(-1, 4).mean(axis=1) / sides
        if misfits.max() < _TOLERANCE:
            break
        features = features.only(np.repeat(misfits < max(0.8 * misfits.max(), _TOLERANCE), 4))
        if len(features) < least:
            return Features()
    return features


def _label(
    target: MarkerTarget, detections: Detections, camera: Camera, reference: Array
) -> Features:
    """The corners of the target's markers. Of two with one id, the nearer to `reference` counts."""
    corners = np.roll(detections.corners, quarter_turns(target.dictionary, target.upright), axis=1)
    ids, pixels = [], []
    for index, marker in enumerate(target.markers):
        quads = corners[detections.ids == marker.id]
        if len(quads) > 1:
            aim = camera.project(se3.transform(reference, marker.target_M_marker[None, :3, 3]))
            aim = np.where(np.isfinite(aim), aim, (camera.cx, camera.cy))
            quads = quads[np.linalg.norm(quads.mean(axis=1) - aim, axis=1).argsort()]
        if len(quads) and np.isfinite(camera.rays(quads[0])).all():
            ids.append(4 * index + np.arange(4))
            pixels.append(quads[0])
    return Features(np.concatenate(ids), np.vstack(pixels)) if ids else Features()


def _describe_others(image: Array, detections: Detections, target: MarkerTarget) -> str:
    """What an image shows that has none of the target's markers."""
    wanted = _markers((marker.id for marker in target.markers), target.dictionary)
    name, ids = read_any(image, np.vstack([detections.corners, detections.unread]))
    if len(set(detections.ids)) >= max(len(ids), 1):
        name, ids = target.dictionary, detections.ids.tolist()
    if not ids:
        return f"Saw no marker of any dictionary; the target has {wanted}."
    if name == target.dictionary and target.border > 1 and not len(detections.ids):
        return f"Saw {_markers(ids, name)}, but not with the double border of an AprilGrid."
    return f"Saw {_markers(ids, name)}, but the target has {wanted}."


def _markers(ids: Iterable[int], dictionary: str) -> str:
    """Such as "markers 0 to 5, 8 of 4X4_50"."""
    ordered = np.unique(list(ids))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    words = [f"{r[0]} to {r[-1]}" if len(r) > 2 else ", ".join(map(str, r)) for r in runs]
    listed = ", ".join(words[:8]) + (" and more" if len(words) > 8 else "")
    return f"{'markers' if len(ordered) > 1 else 'marker'} {listed} of {dictionary}"
