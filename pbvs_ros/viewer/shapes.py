"""The arm's links and the obstacles, as triangles in the frames of the links that carry them."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import trimesh

from pbvs_ros.config.obstacle_file import Form, Solid, read_obstacles
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.mesh_file import read_mesh_file
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.kinematics.urdf_shapes import find_mesh, read_solid

Colour = tuple[int, int, int]
OBSTACLE = (150, 85, 85), 0.3  # colour and opacity
_LINK = (205, 210, 218)
_ROD = 0.02  # the radius of what stands in for a link with no shape


@dataclass(frozen=True, eq=False)
class Shape:
    vertices: Array
    faces: Array
    colour: Colour = _LINK
    opacity: float | None = None


class Shapes:
    """`by_link` has each link that the chain places. `notes` say what is not drawn as it should be.

    A link is drawn by its visual shapes, or else its collision shapes, or else as rods.
    """

    def __init__(self, cell: Cell, chain: Chain) -> None:
        self._chain, self._beside = chain, Path(cell.robot.urdf) if cell.robot.urdf else None
        self._problems: dict[str, str] = {}
        self.by_link = {
            link: self._link(link, "visual") or self._link(link, "collision")
            for link in chain.depths
        }
        self.notes = [f"links are drawn as rods: {p}" for p in list(self._problems.values())[:1]]
        for link, rods in self._rods().items():
            self.by_link[link] += rods
        if cell.guard.obstacles:
            try:
                self._add_obstacles(Path(cell.guard.obstacles))
            except InputError as error:
                self.notes.append(f"not all obstacles are drawn: {error}")

    def _link(self, link: str, role: str) -> list[Shape]:
        try:
            shapes = [
                Shape(*triangles(solid, self._beside), self._colour(element))
                for element in self._chain.urdf.element(link).findall(role)
                if (solid := read_solid(element, link))
            ]
        except InputError as error:
            self._problems.setdefault(link, str(error))
            return []
        if shapes:
            self._problems.pop(link, None)
        return shapes

    def _colour(self, visual: Element) -> Colour:
        """A material may be named in one place, and given its colour in another."""
        if (own := visual.find("material")) is None:
            return _LINK
        named = (m for m in self._chain.urdf.materials() if m.get("name") == own.get("name"))
        for colour in (c for material in (own, *named) for c in material.findall("color")):
            try:
                red, green, blue, _ = (round(255 * float(w)) for w in colour.attrib["rgba"].split())
            except (KeyError, ValueError, OverflowError):
                break
            return red, green, blue
        return _LINK

    def _rods(self) -> dict[str, list[Shape]]:
        """From each link whose shapes are missing to the joints below it."""
        chain, rods = self._chain, defaultdict(list)
        is_bare, home = not any(self.by_link.values()), np.zeros(len(chain.names))
        for link in chain.depths.keys() & chain.urdf.above.keys():
            parent = chain.urdf.above[link].parent
            if parent in chain.depths and (is_bare or parent in self._problems):
                end = (se3.inverse(chain.pose(home, parent)) @ chain.pose(home, link))[:3, 3]
                if np.linalg.norm(end) > _ROD:
                    rod = trimesh.creation.cylinder(_ROD, segment=[np.zeros(3), end])
                    rods[parent].append(Shape(rod.vertices, rod.faces))
        return rods

    def _add_obstacles(self, path: Path) -> None:
        for solid in read_obstacles(path):
            if (link := solid.frame or self._chain.base) in self.by_link:
                self.by_link[link].append(Shape(*triangles(solid, path), *OBSTACLE))
            else:
                self.notes.append(f'"{solid.name}" is not drawn: the arm alone does not place it')


def triangles(solid: Solid, beside: Path | None = None) -> tuple[Array, Array]:
    """Its vertices and faces. A mesh's address is as the file `beside` gives it."""
    if solid.form is Form.mesh:
        vertices, faces, _ = read_mesh_file(find_mesh(solid.mesh, beside))
        return se3.transform(solid.pose, vertices * solid.size), faces
    if solid.form is Form.box:
        mesh = trimesh.creation.box(solid.size)
    elif solid.form is Form.sphere:
        mesh = trimesh.creation.icosphere(2, *solid.size)
    else:
        mesh = trimesh.creation.cylinder(solid.size[0], solid.size[1], sections=48)
    return se3.transform(solid.pose, np.asarray(mesh.vertices)), np.asarray(mesh.faces)
