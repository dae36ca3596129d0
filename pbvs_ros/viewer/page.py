"""The whole page, drawn from snapshots."""

from dataclasses import replace
from typing import Any

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.viewer.panel import Panel
from pbvs_ros.viewer.picture import picture
from pbvs_ros.viewer.placing import Place, Placing
from pbvs_ros.viewer.scene import Scene
from pbvs_ros.viewer.server import PrivateServer
from pbvs_ros.viewer.snapshot import Snapshot

PERIOD = 0.1  # seconds between snapshots
_PANEL_WIDTH = 420


class Page:
    """A 3D scene beside a panel. `place` is called when the user has dragged a mesh to a pose."""

    def __init__(self, server: PrivateServer, cell: Cell, title: str, place: Place) -> None:
        self._server, self._cell = server, cell
        server.gui.configure_theme(dark_mode=True, show_logo=False, show_share_button=False)
        server.gui.set_panel_label(title)
        server.gui.main_panel.dock_right()
        server.gui.main_panel.set_width(_PANEL_WIDTH)
        self._scene, self.panel = Scene(server.scene, cell), Panel(server.gui, cell.cameras)
        self.placing = Placing(server, place)
        self._framed = 0  # how many points the view was chosen for

    @property
    def is_watched(self) -> bool:
        return bool(self._server.get_clients())

    def show(self, snapshot: Snapshot, error: tuple[float, float] | None) -> None:
        with self._server.atomic():
            self._scene.show(snapshot)
        self._frame_view(snapshot)
        self.placing.update(snapshot.target, snapshot.views.get(self._cell.cameras[0]))
        reasons = (*snapshot.status.reasons, *(("viewer", note) for note in self._scene.notes))
        self.panel.show_status(replace(snapshot.status, reasons=reasons))
        self.panel.show_image(self._picture(snapshot))
        self.panel.show_figures(error, snapshot.estimate)

    def _picture(self, snapshot: Snapshot) -> Array | None:
        if (view := snapshot.views.get(self.panel.camera)) is None:
            return None
        is_steered = self._cell.steers_camera and self.panel.camera == self._cell.cameras[0]
        placed, base_M_placed = None, self.placing.base_M_target
        if base_M_placed is not None and view.base_M_camera is not None:
            placed = se3.inverse(view.base_M_camera) @ base_M_placed
        return picture(view, snapshot.target, snapshot.goal if is_steered else None, placed)

    def _frame_view(self, snapshot: Snapshot) -> None:
        """Look at the cell from one side, until all its parts are known. Then the user does."""
        poses = [np.eye(4), snapshot.estimate.base_M_target] if snapshot.estimate else [np.eye(4)]
        if snapshot.chain and snapshot.joints is not None:
            poses += [snapshot.chain.pose(snapshot.joints, link) for link in snapshot.chain.depths]
        cameras = (view.base_M_camera for view in snapshot.views.values())
        points = np.array([pose[:3, 3] for pose in (*poses, *cameras) if pose is not None])
        if len(points) <= self._framed or self.placing.is_on:
            return
        self._framed = len(points)
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        size = max(0.4, float(np.linalg.norm(np.ptp(points, axis=0))))
        side = np.array([0.45, -0.75, 0.35] if self._cell.has_arm else [0.8, -0.45, -0.6])
        eyes: list[Any] = [client.camera for client in self._server.get_clients().values()]
        for eye in (self._server.initial_camera, *eyes):
            eye.position, eye.look_at = centre + 1.15 * size * side, centre
