"""Giving a mesh its first pose, by dragging it until its outline covers the object in the image."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import viser

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.viewer.panel import block, text
from pbvs_ros.viewer.picture import PLACED
from pbvs_ros.viewer.scene import draw_target, pose_of, put
from pbvs_ros.viewer.snapshot import CameraView

Place = Callable[[Array], str]  # takes `camera_M_target`, and says what became of it
_DISTANCE = 3.5  # from which a mesh is looked at, in its own diagonals
_HELP = "Drag the arrows and rings until the violet outline covers the object in the image."


def pose_lines(camera_M_target: Array) -> str:
    """The pose as a target file gives it."""
    xyz, quaternion = (
        ", ".join(f"{number:.4f}" for number in numbers)
        for numbers in (camera_M_target[:3, 3], se3.quaternion(camera_M_target))
    )
    return f"initial_pose:\n  xyz: [{xyz}]\n  quaternion_xyzw: [{quaternion}]"


class Placing:
    """The handles sit at the mesh's centre, since its origin may be far from it."""

    def __init__(self, server: viser.ViserServer, place: Place) -> None:
        self._server, self._place = server, place
        self._switch = server.gui.add_checkbox("Place the mesh", False, visible=False, order=3.1)
        self._words = server.gui.add_html("", order=3.2)
        self._handles: Any = None
        self._mesh: MeshTarget | None = None
        self._is_released = False  # set in the server's thread

    @property
    def is_on(self) -> bool:
        return bool(self._switch.value and self._switch.visible)

    @property
    def base_M_target(self) -> Array | None:
        """Where the user has put it."""
        if self._mesh is None:
            return None
        return pose_of(self._handles) @ se3.pose(-self._mesh.centre)

    def update(self, target: Target, first: CameraView | None) -> None:
        """`first` is the first camera's view."""
        if first is None or first.base_M_camera is None or not isinstance(target, MeshTarget):
            self._switch.visible = False
            self._end()
            return
        self._switch.visible = True
        if not self.is_on:
            self._end()
        elif self._mesh is None or self._mesh.faces is not target.faces:
            seen = target.initial_pose if first.camera_M_target is None else first.camera_M_target
            self._begin(target, first.base_M_camera, seen)
        elif self._is_released:
            self._is_released = False
            self._release(target, se3.inverse(first.base_M_camera) @ self.base_M_target)

    def _begin(self, mesh: MeshTarget, base_M_camera: Array, camera_M_target: Array | None) -> None:
        self._end()
        scene, size = self._server.scene, math.hypot(*np.ptp(mesh.points, axis=0))
        if camera_M_target is None:
            camera_M_target = se3.pose(np.array([0, 0, _DISTANCE * size]) - mesh.centre)
        self._handles = scene.add_transform_controls("/placing", scale=size, depth_test=False)
        put(self._handles, centre := base_M_camera @ camera_M_target @ se3.pose(mesh.centre))
        scene.add_frame("/placing/mesh", show_axes=False, position=-mesh.centre)
        draw_target(scene, "/placing/mesh", mesh, PLACED, 0.6)
        self._handles.on_update(self._on_drag)
        self._mesh, self._words.content = mesh, block(_HELP)
        for client in self._server.get_clients().values():  # so that left is the image's left
            client.camera.position = centre[:3, 3] - _DISTANCE * size * base_M_camera[:3, 2]
            client.camera.look_at = centre[:3, 3]

    def _end(self) -> None:
        if self._mesh is not None:
            self._handles.remove()
            self._mesh, self._words.content, self._is_released = None, "", False

    async def _on_drag(self, event: viser.TransformControlsEvent) -> None:
        if event.phase == "end":
            self._is_released = True

    def _release(self, mesh: MeshTarget, camera_M_target: Array) -> None:
        if not se3.transform(camera_M_target, mesh.centre)[2] > 0:
            self._words.content = block("The mesh is behind the camera. Drag it to the front.")
            return
        answer = f"{self._place(camera_M_target)} To keep the pose, put this in the target file:"
        lines = f'<pre style="margin:.4em 0;user-select:all">{pose_lines(camera_M_target)}</pre>'
        self._words.content = block(text(answer) + lines)
