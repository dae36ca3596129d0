"""The report of a replay, gathered in bounded memory however long the recording."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
from matplotlib.figure import Figure

from pbvs_ros.config.cell import cell_text
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording.replay import Result, Status
from pbvs_ros.recording.reports import plots
from pbvs_ros.recording.reports.page import write_page
from pbvs_ros.recording.reports.plots import Series

T = TypeVar("T")
_SENTENCES = 1000  # the most different ones that are counted


class _Thinned(Generic[T]):
    """Evenly spaced items of a stream: between half of `limit` and `limit` of them."""

    def __init__(self, limit: int) -> None:
        self.items: list[T] = []
        self._limit, self._stride, self._count = limit, 1, 0

    def add(self, item: T) -> None:
        if self._count % self._stride == 0:
            self.items.append(item)
            if len(self.items) > self._limit:
                self.items, self._stride = self.items[::2], 2 * self._stride
        self._count += 1


class ReplayReport:
    def __init__(self, cell: Cell, target: Target) -> None:
        self.counts: Counter[Status] = Counter()
        self.unusable, self.first_problem = 0, ""
        self._cell, self._target = cell, target
        self._seen: Counter[str] = Counter()
        self._rows, self._pictures = _Thinned[Result](4000), _Thinned[Result](12)

    def add(self, result: Result) -> None:
        self.counts[result.status] += 1
        shot = replace(result.shot, image=None, depth=None, colour=None, detections=None)
        self._rows.add(replace(result, shot=shot, view=None, estimate=None))
        if result.seen in self._seen or (result.seen and len(self._seen) < _SENTENCES):
            self._seen[result.seen] += 1
        if result.shot.problem:
            self.unusable += 1
            self.first_problem = self.first_problem or result.shot.problem
        elif result.shot.image is not None:
            self._pictures.add(result)

    @property
    def seen(self) -> str:
        """What was most often seen in the target's place."""
        return max(self._seen, key=self._seen.__getitem__, default="")

    def facts(self) -> dict[str, str]:
        facts = {"Frames": str(self.counts.total())}
        facts |= {status.value.capitalize(): str(self.counts[status]) for status in Status}
        if errors := [row.error for row in self._rows.items if row.error is not None]:
            facts["Median reprojection error"] = f"{np.median(errors):.2g} px"
        return facts

    def write(self, path: Path, notes: list[str]) -> Path:
        rows, panels = self._rows.items, {}
        if pictures := self._pictures.items:
            chosen = dict.fromkeys(np.linspace(0, len(pictures) - 1, 6).round().astype(int))
            panels["Frames"] = plots.contact_sheet([self._picture(pictures[i]) for i in chosen])
            image = pictures[0].shot.image
            assert image is not None
            panels["Image tracks"] = plots.image_tracks(image, [row.features for row in rows])
        if poses := [row.camera_M_target for row in rows if row.camera_M_target is not None]:
            panels |= self._curves()
            path_3d = plots.camera_path(np.linalg.inv(poses), self._target.points)
            panels["3D path of the camera around the target"] = path_3d
        return write_page(path, "pbvs replay", notes, self.facts(), panels, cell_text(self._cell))

    def _picture(self, result: Result) -> tuple[str, Array]:
        time = result.shot.stamp - self._rows.items[0].shot.stamp
        return f"{time:.1f} s, {result.status.value}", result.overlay(self._target)

    def _curves(self) -> dict[str, Figure]:
        rows = self._rows.items
        times = np.array([row.shot.stamp - rows[0].shot.stamp for row in rows])
        steps = np.full((len(rows), 6), np.nan)
        for step, row in zip(steps, rows, strict=True):
            if row.camera_M_target is not None:
                step[:] = se3.minus(row.camera_M_target, np.eye(4))
        return {
            "The target in the camera": plots.over_time(
                times,
                Series("position (m)", steps[:, :3]),
                Series("angle-axis (°)", np.degrees(steps[:, 3:])),
            ),
            "Fit": plots.over_time(
                times,
                Series("reprojection error (px)", np.array([row.error for row in rows], float)),
                Series("features", np.array([len(row.features) for row in rows])),
            ),
        }
