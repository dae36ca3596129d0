"""Convex pieces, of which every shape is made."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pbvs_ros.config.obstacle_file import Form, Solid
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_RING = np.linspace(0, 2 * np.pi, 16, endpoint=False)


@dataclass(frozen=True, eq=False)
class Piece:
    """The hull of `points`, swept by a `disc` across the line of the first two, then by a `ball`.

    The last two are radii. Once placed, the points are in the base frame with the arm at home.
    """

    name: str
    points: Array
    ball: float = 0.0
    disc: float = 0.0
    body: int = 0
    link: str = ""  # if it is the URDF's

    def placed(self, body: int, poses: list[Array]) -> "Piece":
        """On a body, covering each of these poses of its frame."""
        piece = self if len(poses) == 1 else replace(self, points=self._rim(), disc=0.0)
        points = np.concatenate([se3.transform(pose, piece.points) for pose in poses])
        return replace(piece, points=points, body=body)

    def row(self) -> list[float]:
        """For the table of `gjk`, up to its body."""
        centre = (self.points.min(axis=0) + self.points.max(axis=0)) / 2
        radius = np.sqrt(((self.points - centre) ** 2).sum(axis=1).max() + self.disc**2) + self.ball
        axis = self._axis() if self.disc else (0.0, 0.0, 1.0)
        return [*centre, radius, self.ball, self.disc, *axis, self.body]

    def triangles(self) -> Array:
        """k×3×3, facing outwards, to draw it."""
        from scipy.spatial import ConvexHull

        points = self._rim()
        if len(points) < 4:
            ring = [
                (np.cos(a) * np.cos(b), np.sin(a) * np.cos(b), np.sin(b))
                for a, b in product(_RING, _RING[:9] - np.pi / 2)
            ]
            points = (
                points[:, None] + max(self.ball, 1e-4) * np.unique(np.round(ring, 6), axis=0)
            ).reshape(-1, 3)
        hull = ConvexHull(points, qhull_options="QJ")
        corners = points[hull.simplices]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        is_outward = (normals * hull.equations[:, :3]).sum(axis=1) > 0
        return np.where(is_outward[:, None, None], corners, corners[:, ::-1])

    def _axis(self) -> Array:
        line = self.points[1] - self.points[0]
        return np.asarray(line / np.sqrt(line @ line))

    def _rim(self) -> Array:
        """Points whose hull holds the disc's sweep."""
        if not self.disc:
            return self.points
        across = np.linalg.svd(self._axis()[None])[2][1:]
        ring = np.column_stack([np.cos(_RING), np.sin(_RING)]) @ across / np.cos(_RING[1] / 2)
        return np.asarray((self.points[:, None] + self.disc * ring).reshape(-1, 3))


def primitive(solid: Solid) -> Piece:
    """A box, a sphere or a cylinder, in its own frame."""
    if solid.form is Form.box:
        return Piece(solid.name, _CORNERS * solid.size)
    if solid.form is Form.sphere:
        return Piece(solid.name, np.zeros((1, 3)), ball=solid.size[0])
    radius, half = solid.size[0], max(solid.size[1], 1e-6) / 2
    return Piece(solid.name, np.array([[0, 0, -half], [0, 0, half]]), disc=radius)
