"""The 3D scene, in the base frame: the arm, the obstacles, the cameras, the target and the goal."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import viser
from scipy.spatial import ConvexHull, Delaunay, QhullError

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import load_target
from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.viewer.picture import GOAL, TARGET
from pbvs_ros.viewer.shapes import OBSTACLE, Colour, Shape, Shapes
from pbvs_ros.viewer.snapshot import Snapshot

SIGMAS, MAGNIFICATION = 3, 20  # of the ellipsoid, which at its true size would be a speck
_RADII = (1e-4, 0.5)  # the least and the most that is drawn of it, in metres
_CAMERA, _HELD = (235, 235, 235), (110, 200, 120)
_NOISE = 5e-4  # metres and radians
_FRUSTUM = 0.08  # its depth in metres


def pose_of(handle: Any) -> Array:
    """Of one of viser's scene nodes, whose quaternion has w first."""
    return se3.pose(handle.position, np.roll(handle.wxyz, -1))


def put(handle: Any, pose: Array | None) -> None:
    """Move something, or hide it. Noise is left out, so that a still scene is not redrawn."""
    handle.visible = pose is not None and bool(np.isfinite(pose).all())
    if pose is not None and handle.visible and np.abs(pose - pose_of(handle)).max() > _NOISE:
        handle.position, handle.wxyz = pose[:3, 3], np.roll(se3.quaternion(pose), 1)


def draw_target(
    scene: viser.SceneApi, name: str, target: Target, colour: Colour, opacity: float | None = None
) -> None:
    """A mesh as it is, and any other target as its points and their hull, below `name`."""
    if isinstance(target, MeshTarget):
        surface = target.vertices, target.faces
    else:
        scene.add_point_cloud(
            f"{name}/points",
            target.points,
            colour,
            point_size=0.008,
            point_shape="circle",
            precision="float32",
        )
        try:
            surface = target.points, _hull(target)
        except (QhullError, ValueError):
            return
        opacity = 0.2
    scene.add_mesh_simple(
        f"{name}/surface", *surface, color=colour, opacity=opacity, flat_shading=True, side="double"
    )


def _hull(target: Target) -> Array:
    if target.normal is None:
        return ConvexHull(target.points).simplices
    return Delaunay(np.delete(target.points, np.abs(target.normal).argmax(), axis=1)).simplices


class Scene:
    """Nodes are named by number, never by a user's text. `notes` say what could not be drawn."""

    def __init__(self, scene: viser.SceneApi, cell: Cell) -> None:
        self._scene, self._cell = scene, cell
        self.notes: list[str] = []
        self._links: dict[str, Any] = {}
        self._frustums: dict[str, tuple[tuple[float, float], Any]] = {}
        self._obstacles: dict[str, Array] | None = None
        self._target: Target | None = None
        self._covariance = np.zeros((3, 3))  # the covariance that is drawn
        self._ellipsoid = scene.add_icosphere(
            "/uncertainty", color=(255, 225, 120), opacity=0.45, visible=False
        )
        self._steered, self._goal = self._frame("/steered"), self._frame("/goal")
        if cell.held.target:
            draw_target(scene, "/steered", held := load_target(Path(cell.held.target)), _HELD)
            draw_target(scene, "/goal", held, GOAL, 0.35)
        elif not cell.steers_camera:
            for name, colour in (("/steered/point", _HELD), ("/goal/point", GOAL)):
                scene.add_icosphere(name, radius=0.008, color=colour)
        # Plain lights, since a robot's computer often draws without a graphics card.
        scene.configure_environment_map(None)
        scene.configure_default_lights(cast_shadow=False)
        scene.add_light_ambient("/light", intensity=1.1)
        scene.set_up_direction("+z" if cell.has_arm else "-y")
        if cell.has_arm:
            lines: Any = {"cell_color": (50, 54, 60), "section_color": (80, 86, 94)}
            floor = scene.add_grid("/floor", 4, 4, cell_size=0.1, section_size=0.5, **lines)
            floor.position = (0.0, 0.0, -0.003)  # or it would flicker with a table's top

    def show(self, snapshot: Snapshot) -> None:
        if snapshot.chain:
            self._show_arm(snapshot.chain, snapshot.joints)
            self._show_obstacles(snapshot.obstacles)
        self._show_target(snapshot.target, snapshot.estimate)
        for index, name in enumerate(self._cell.cameras):
            if (view := snapshot.views.get(name)) and view.camera:
                put(self._frustum(f"/camera{index}", view.camera, _CAMERA), view.base_M_camera)
                if index == 0 and self._cell.steers_camera:
                    self._frustum("/goal/camera", view.camera, GOAL)
        put(self._steered, snapshot.base_M_steered)
        if snapshot.estimate is None or snapshot.goal is None:
            put(self._goal, None)
        else:
            put(self._goal, snapshot.estimate.base_M_target @ se3.inverse(snapshot.goal))

    def _frame(self, name: str) -> Any:
        return self._scene.add_frame(name, show_axes=False, visible=False)

    def _show_arm(self, chain: Chain, joints: Array | None) -> None:
        if not self._links:
            shapes = Shapes(self._cell, chain)
            for index, link in enumerate(chain.depths):
                self._links[link] = self._frame(f"/link{index}")
                self._draw(f"/link{index}", shapes.by_link[link])
            self.notes += shapes.notes
        for link, handle in self._links.items():
            if chain.depths[link] == 0:
                put(handle, chain.pose(np.zeros(len(chain.names)), link))
            else:
                put(handle, None if joints is None else chain.pose(joints, link))

    def _show_obstacles(self, by_link: dict[str, Array] | None) -> None:
        if by_link is None or by_link is self._obstacles:
            return
        self._obstacles = by_link
        for link, handle in self._links.items():
            if link in by_link:
                vertices = by_link[link].reshape(-1, 3)
                faces = np.arange(len(vertices)).reshape(-1, 3)
                self._draw(f"{handle.name}/markers", [Shape(vertices, faces, *OBSTACLE)])
            else:
                self._scene.remove_by_name(f"{handle.name}/markers/0")

    def _draw(self, name: str, shapes: Iterable[Shape]) -> None:
        for index, shape in enumerate(shapes):
            self._scene.add_mesh_simple(
                f"{name}/{index}",
                shape.vertices,
                shape.faces,
                color=shape.colour,
                opacity=shape.opacity,
                flat_shading=True,
                side="double",
            )

    def _show_target(self, target: Target, estimate: Estimate | None) -> None:
        if target is not self._target:
            self._scene.remove_by_name("/target")
            size = max(0.03, 0.4 * np.ptp(target.points, axis=0).max())
            self._axes = self._scene.add_frame(
                "/target", axes_length=size, axes_radius=size / 40, visible=False
            )
            draw_target(self._scene, "/target", target, TARGET)
            self._target = target
        put(self._axes, None if estimate is None else estimate.base_M_target)
        if estimate is None:
            put(self._ellipsoid, None)
            return
        if (
            np.abs(estimate.covariance[:3, :3] - self._covariance).max()
            > 0.2 * self._covariance.max()
        ):
            self._covariance = estimate.covariance[:3, :3]
        variances, axes = np.linalg.eigh(self._covariance)
        radii = MAGNIFICATION * SIGMAS * np.sqrt(variances.clip(0))
        self._ellipsoid.scale = tuple(radii.clip(*_RADII).tolist())
        put(self._ellipsoid, se3.compose(axes * np.linalg.det(axes), estimate.base_M_target[:3, 3]))

    def _frustum(self, name: str, camera: Camera, colour: Colour) -> Any:
        shape = 2 * math.atan2(camera.height / 2, camera.fy), camera.width / camera.height
        if name not in self._frustums or self._frustums[name][0] != shape:
            handle = self._scene.add_camera_frustum(
                name, *shape, scale=_FRUSTUM / 2, thickness=0.003, color=colour
            )
            self._frustums[name] = shape, handle
        return self._frustums[name][1]
