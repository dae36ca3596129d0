"""A cell's shapes: read from its URDF and its obstacle file, and added to while it runs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pbvs_ros.config.obstacle_file import LARGEST, Form, Solid, read_obstacles
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.mesh_file import read_mesh_file
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.bodies import Bodies
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.kinematics.urdf_shapes import disabled_pairs, find_mesh, link_solids
from pbvs_ros.motion.collision.pairs import worth_guarding
from pbvs_ros.motion.collision.pieces import Piece, primitive
from pbvs_ros.motion.collision.scene import Scene
from pbvs_ros.motion.custom_constraint import read_constraints

MAX_PIECES = 2000
_MAX_TRIANGLES, _MAX_MESH_BYTES = 200_000, 20 << 20  # of all the obstacles' meshes together
_HOLLOW, _LINK_HOLLOW = 0.005, 0.05  # metres of a hollow that a piece may fill
_FIXED_PIECES, _MOVING_PIECES = 64, 12  # the most for one mesh
_WANDER = 0.3  # metres by which joints outside the chain may move a link that is still guarded


class Surroundings:
    """`scene` is what is guarded now, beside the `constraints` of plugins.

    `unguarded` says why a link's shapes are left out, and `hollows` how deep a hollow of a mesh is
    that counts as solid. A fault of the URDF is only noted so. One of the other files is raised.
    """

    def __init__(self, chain: Chain, cell: Cell) -> None:
        self.unguarded: dict[str, str] = {}
        self.hollows: dict[str, float] = {}
        self.bodies, self._clearance = Bodies(chain), cell.guard.clearance
        self.constraints = read_constraints(cell)
        self._triangles = self._bytes = 0
        added = self._read_file(Path(cell.guard.obstacles)) if cell.guard.obstacles else []
        own = self._read_links(chain, Path(cell.robot.urdf) if cell.robot.urdf else None)
        disabled, self.srdf = disabled_pairs(chain.urdf, cell.robot)
        disabled |= self.bodies.adjacent({piece.link for piece in own})
        pieces = [*own, *added]
        rows = np.array([piece.row() for piece in pieces])
        scene = Scene.empty(self.bodies.joints).extended(pieces, rows, self._clearance)
        is_own = [bool(piece.link or piece.body) for piece in pieces]
        self.scene = self._fixed = worth_guarding(scene, chain.limits, disabled, is_own)
        self.is_guarded = any(piece.body for piece in pieces)  # whether anything that moves is

    def set_extra(self, pieces: Sequence[Piece], rows: Array) -> None:
        """Replace the pieces that come from neither file. `rows` has the `row` of each."""
        scene = self._fixed.extended(pieces, rows, self._clearance)
        later, earlier = scene.bodies[scene.pairs.T]
        # What is picked up may rest against the last link before its own.
        is_beside = (later - earlier == 1) & (earlier > 0)
        is_beside[: len(self._fixed.pairs)] = False
        self.scene = scene.only(~is_beside) if is_beside.any() else scene
        self.is_guarded = bool(scene.bodies.any())

    def _read_file(self, path: Path) -> list[Piece]:
        pieces: list[Piece] = []
        for solid in read_obstacles(path):
            try:
                pieces += self._pieces(solid, path, is_link=False)
                if len(pieces) > MAX_PIECES:
                    raise InputError(
                        f"it takes the file past {MAX_PIECES} convex pieces. Use boxes."
                    )
            except InputError as error:
                raise InputError(f'{path}: obstacle "{solid.name}": {error}') from None
        return pieces

    def _read_links(self, chain: Chain, path: Path | None) -> list[Piece]:
        pieces = []
        for link in chain.urdf.links:
            try:
                for solid in link_solids(chain.urdf, link):
                    pieces += [
                        replace(p, link=link) for p in self._pieces(solid, path, is_link=True)
                    ]
            except InputError as error:
                self.unguarded[link] = str(error)
        return pieces

    def _pieces(self, solid: Solid, beside: Path | None, is_link: bool) -> list[Piece]:
        body, frames = self.bodies.locate(solid.frame)
        poses = [frame @ solid.pose for frame in frames]
        if np.ptp([pose[:3, 3] for pose in poses], axis=0).max() > _WANDER:
            raise InputError("joints outside the chain move it too far to cover all its places.")
        if solid.form is not Form.mesh and len(poses) == 1:
            return [primitive(solid).placed(body, poses)]
        from pbvs_ros.motion.collision.decomposition import cover, hull_piece  # slow to import

        if solid.form is Form.mesh:
            triangles = self._read_mesh(find_mesh(solid.mesh, beside), solid, is_link)
            hollow = _LINK_HOLLOW if is_link else _HOLLOW
            pieces, filled = cover(
                solid.name, triangles, hollow, _MOVING_PIECES if body else _FIXED_PIECES
            )
            if filled > hollow:
                self.hollows[solid.name] = filled
        else:
            pieces = [primitive(solid)]
        pieces = [piece.placed(body, poses) for piece in pieces]
        return pieces if len(poses) == 1 else [hull_piece(piece) for piece in pieces]

    def _read_mesh(self, path: Path, solid: Solid, is_link: bool) -> Array:
        too_much = f"mesh {path} takes the obstacles' meshes past {{}}. Decimate it."
        self._bytes += path.stat().st_size if path.is_file() and not is_link else 0
        if self._bytes > _MAX_MESH_BYTES:
            raise InputError(too_much.format(f"{_MAX_MESH_BYTES >> 20} MB"))
        vertices, faces, _ = read_mesh_file(path)
        self._triangles += 0 if is_link else len(faces)
        if self._triangles > _MAX_TRIANGLES:
            raise InputError(too_much.format(f"{_MAX_TRIANGLES} triangles"))
        triangles = (vertices * solid.size)[faces]
        if (size := np.ptp(triangles, axis=(0, 1)).max()) > LARGEST / (1 if not solid.frame else 5):
            raise InputError(
                f"mesh {path} is {size:.0f} m across. For millimetres, give it a scale of 0.001."
            )
        return np.asarray(triangles)
