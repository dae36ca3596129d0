"""`pbvs replay --view`: a recording on the page, with a slider."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.freedom import Freedom
from pbvs_ros.errors import Unavailable
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording import replay
from pbvs_ros.recording.source import Source
from pbvs_ros.viewer.page import PERIOD, Page
from pbvs_ros.viewer.server import PrivateServer
from pbvs_ros.viewer.snapshot import CameraView, Snapshot, Status, Tone

_MAX_BYTES = 200 << 20  # of images; beyond that, every other frame is dropped
_PLOTTED = 600  # points
_HEADLINES = {
    replay.Status.TRACKING: (Tone.GOOD, "The target is tracked"),
    replay.Status.PREDICTED: (Tone.WARNING, "The target is not seen, so its pose is predicted"),
    replay.Status.LOST: (Tone.FAULT, "The target is not found"),
}


@dataclass(frozen=True, eq=False)
class _Frame:
    """The images of its snapshot are JPEG files."""

    stamp: float
    snapshot: Snapshot
    error: tuple[float, float] | None

    def unpacked(self) -> Snapshot:
        views = {
            name: replace(view, image=cv2.imdecode(view.image, cv2.IMREAD_GRAYSCALE))
            for name, view in self.snapshot.views.items()
        }
        return replace(self.snapshot, views=views)


class Playback:
    """The frames are estimated between the page's updates, and afresh when the mesh is placed."""

    def __init__(
        self, server: PrivateServer, cell: Cell, target: Target, open_source: Callable[[], Source]
    ) -> None:
        self._cell, self._open_source, self._freedom = cell, open_source, Freedom(cell.goal.free)
        self._goal = starting_goal(cell).camera_M_goal if cell.steers_camera else None
        self._page = Page(server, replace(cell, cameras=cell.cameras[:1]), "Replay", self._place)
        self._playing = server.gui.add_checkbox("Play", True, order=0.1)
        self._slider: Any = server.gui.add_slider("Time (s)", 0.0, PERIOD, 0.01, 0.0, order=0.2)
        self._stepped = time.monotonic()
        self._start(target)

    def step(self) -> None:
        """Takes about one period."""
        elapsed, self._stepped = time.monotonic() - self._stepped, time.monotonic()
        if self._page.is_watched:
            self._estimate_until(self._stepped + PERIOD / 2)
            self._show(elapsed)
        time.sleep(max(0.01, self._stepped + PERIOD - time.monotonic()))

    def _start(self, target: Target) -> None:
        self._target, self._source = target, self._open_source()
        self._results: Iterator[tuple[int, replay.Result]] | None
        self._results = enumerate(replay.replay(self._source, self._cell, target))
        self._frames: list[_Frame] = []
        self._stride, self._bytes = 1, 0

    def _place(self, camera_M_target: Array) -> str:
        assert isinstance(self._target, MeshTarget)
        self._start(replace(self._target, initial_pose=camera_M_target))
        return "The recording is estimated again from here. Clear the box to play it."

    def _estimate_until(self, deadline: float) -> None:
        for index, result in self._results or ():
            if index % self._stride == 0:
                self._keep(result)
            if time.monotonic() > deadline:
                return
        self._results = None

    def _keep(self, result: replay.Result) -> None:
        snapshot = self._snapshot(result)
        self._frames.append(_Frame(result.shot.stamp, snapshot, snapshot.error(self._freedom)))
        self._bytes += sum(view.image.size for view in snapshot.views.values())
        if self._bytes > _MAX_BYTES:
            self._frames, self._stride = self._frames[::2], 2 * self._stride
            self._bytes //= 2

    def _snapshot(self, result: replay.Result) -> Snapshot:
        shot, pose, rig = result.shot, result.camera_M_target, self._source.rig
        reasons = [("this image", words) for words in (shot.problem, result.seen) if words]
        status = Status(*_HEADLINES[result.status], tuple(reasons))
        views, joints, estimate = {}, None, None
        if shot.image is not None:
            file = cv2.imencode(".jpg", shot.image, [cv2.IMWRITE_JPEG_QUALITY, 85])[1]
            view = CameraView(file, shot.camera, shot.base_M_camera, result.features, pose)
            views[self._cell.cameras[0]] = view
        if rig and rig.chain and result.view:
            with suppress(Unavailable):
                joints = rig.joints.at(result.view.stamp)
        if result.estimate and result.view and pose is not None:
            estimate = replace(result.estimate, base_M_target=result.view.base_M_camera @ pose)
        chain = rig.chain if rig else None
        steered = shot.base_M_camera if self._cell.steers_camera else None
        return Snapshot(status, self._target, views, chain, joints, estimate, steered, self._goal)

    def _show(self, elapsed: float) -> None:
        frames = self._frames
        times = np.maximum.accumulate([frame.stamp - frames[0].stamp for frame in frames])
        self._slider.max = max(PERIOD, round(float(times[-1]), 2))
        if self._page.placing.is_on:  # `initial_pose` is for the first image
            self._slider.value = 0.0
        elif self._playing.value:
            is_over = self._results is None and self._slider.value >= self._slider.max
            onward = min(round(self._slider.value + elapsed, 2), self._slider.max)
            self._slider.value = 0.0 if is_over else onward
        index = int(np.abs(times - self._slider.value).argmin())
        shown = zip(times[: index + 1], frames, strict=False)
        rows = [(moment, *frame.error) for moment, frame in shown if frame.error]
        self._page.panel.plot(rows[:: 1 + len(rows) // _PLOTTED])
        self._page.show(frames[index].unpacked(), frames[index].error)


def play(cell: Cell, target: Target, open_source: Callable[[], Source]) -> None:
    """Serve the page until Ctrl-C."""
    server = PrivateServer()
    try:
        playback = Playback(server, cell, target, open_source)
        print(f"Open {server.url} in a browser on this computer. Ctrl-C ends it.", flush=True)
        with suppress(KeyboardInterrupt):
            while True:
                playback.step()
    finally:
        server.stop()
