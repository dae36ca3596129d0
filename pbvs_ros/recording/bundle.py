"""Saving a cell's settings with a copy of every file that they name, so that a bag can be moved.

BAG/cell.yaml        the settings, with paths from BAG
BAG/cell.goal.yaml   the taught goal, and beside it its view
BAG/files/           targets, meshes, calibrations, the URDF and the obstacles
"""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from pbvs_ros.config.cell import cell_values, declarations, load_cell, without_defaults
from pbvs_ros.config.files import (
    dump_yaml,
    find_file,
    parse_xml,
    read_bytes,
    read_yaml,
    write_bytes,
    write_text,
)
from pbvs_ros.config.goal import save_goal, starting_goal
from pbvs_ros.config.obstacle_file import read_obstacles
from pbvs_ros.config.parameter_file import parameter_text
from pbvs_ros.config.settings import FORMAT_VERSION, Cell
from pbvs_ros.config.targets.mesh_bytes import MESH_SUFFIXES
from pbvs_ros.config.targets.mesh_file import mesh_assets
from pbvs_ros.errors import InputError, JobError
from pbvs_ros.estimation.epipolar.taught import view_file
from pbvs_ros.kinematics.urdf import Urdf
from pbvs_ros.kinematics.urdf_shapes import disabled_pairs, find_mesh
from pbvs_ros.kinematics.xacro_file import read_description

CELL_FILE = "cell.yaml"
_GOAL_FILE = "cell.goal.yaml"
_HEADING = "# The cell that pbvs_ros recorded here. Paths are from this folder.\n"


class Bundle:
    """Writes `cell` into `folder`. `notes` name what could not be copied, and is still needed."""

    def __init__(self, cell: Cell, folder: Path) -> None:
        self.notes: list[str] = []
        self._cell, self._folder = cell, folder.absolute()
        self._copies: dict[Path, Path] = {}  # by the original

    def save(self) -> None:
        cell, known = self._cell, declarations(self._cell.cameras)
        values = cell_values(replace(cell, robot=replace(cell.robot, srdf=self._srdf())))
        values |= {"robot.xacro_arguments": (), "goal.file": ""}
        for name, value in values.items():
            if known[name].is_path and value:
                many = tuple(self._copy(name, Path(path)) for path in _listed(value))
                values[name] = many if known[name].is_list else many[0]
        # A copied target may name its mesh by another path, so its checksum is not the original's.
        values |= {"goal.file": _GOAL_FILE, "goal.taught_target": "", "goal.taught_frame": ""}
        with suppress(InputError):  # it is noted as the goal is copied
            if starting_goal(cell).camera_M_goal is None:
                values["goal.xyz"] = ()
        text = parameter_text({"format_version": FORMAT_VERSION} | without_defaults(values))
        write_text(self._folder / CELL_FILE, _HEADING + text)
        self.save_goal()

    def save_goal(self) -> None:
        """Copy the taught goal and its view. Call it again when another has been taught."""
        cell = self._cell
        try:
            copy, goal = load_cell([self._folder / CELL_FILE]), starting_goal(cell).camera_M_goal
            if cell.goal.file and view_file(cell).is_file():
                write_bytes(view_file(copy), read_bytes(view_file(cell)))
            configured = cell.goal.camera_M_goal
            if goal is not None and (configured is None or (goal != configured).any()):
                save_goal(copy, goal)
        except (InputError, JobError) as error:
            self.notes.append(f"The taught goal is not in the recording: {error}")

    def _srdf(self) -> str:
        """The path of the SRDF that is configured, or else of one beside the URDF."""
        robot = self._cell.robot
        if robot.srdf or not robot.urdf:
            return robot.srdf
        try:
            text = read_description(Path(robot.urdf), robot.xacro_arguments)
            return disabled_pairs(Urdf(text, robot.urdf), robot)[1]
        except InputError:  # it is noted as the URDF is copied
            return ""

    def _copy(self, parameter: str, path: Path) -> str:
        """What the parameter should say in place of `path`."""
        copiers: dict[str, Callable[[Path], Path]] = {
            "target": self._target,
            "targets": self._target,
            "held.target": self._target,
            "robot.urdf": self._description,
            "robot.srdf": self._description,
            "guard.obstacles": self._obstacles,
        }
        try:
            if path not in self._copies:
                self._copies[path] = copiers.get(parameter, self._file)(path)
            return os.path.relpath(self._copies[path], self._folder)
        except InputError as error:
            self.notes.append(f"{parameter} is not in the recording: {error}")
            return str(path)

    def _file(self, path: Path) -> Path:
        data = read_bytes(path)
        write_bytes(copy := self._place(path.name), data)
        return copy

    def _target(self, path: Path) -> Path:
        """Whatever its kind, a field that names a file is taken to need that file."""
        content, copies = read_yaml(path), {}
        for key, value in content.items():
            if isinstance(value, str) and (key == "file" or "." in value):
                named = find_file(value.strip(), path.parent)
                if os.path.isfile(named):
                    is_mesh = named.suffix.lower() in MESH_SUFFIXES
                    copies[key] = (
                        self._mesh(named, is_textured=True) if is_mesh else self._file(named)
                    )
        if not copies:
            return self._file(path)
        copy = self._place(path.name)
        content |= {key: _seen_from(copy, to) for key, to in copies.items()}
        write_text(copy, dump_yaml(content))
        return copy

    def _obstacles(self, path: Path) -> Path:
        solids, content, copy = read_obstacles(path), read_yaml(path), self._place(path.name)
        content["obstacles"] = [
            entry | {"mesh": self._shape(solid.mesh, path, copy)} if solid.mesh else entry
            for entry, solid in zip(content["obstacles"], solids, strict=True)
        ]
        write_text(copy, dump_yaml(content))
        return copy

    def _description(self, path: Path) -> Path:
        """A URDF or an SRDF, expanded if it is xacro, since its includes stay behind."""
        root = parse_xml(read_description(path, self._cell.robot.xacro_arguments), str(path))
        copy = self._place(path.name.removesuffix(".xacro"))
        for mesh in root.iterfind("link/*/geometry/mesh"):
            mesh.set("filename", self._shape(mesh.get("filename", ""), path, copy))
        write_text(copy, ElementTree.tostring(root, encoding="unicode"))
        return copy

    def _shape(self, address: str, beside: Path, copy: Path) -> str:
        """The address for `copy` of a mesh that `beside` names. Replay does without a lost one."""
        try:
            return _seen_from(copy, self._mesh(find_mesh(address, beside), is_textured=False))
        except InputError:
            return address

    def _mesh(self, path: Path, is_textured: bool) -> Path:
        """Each mesh gets a folder, in which its own files lie as they do round the original."""
        if not os.path.isfile(path):
            raise InputError(f"mesh {path} is not a file.")
        if is_textured or path not in self._copies:
            has_assets = is_textured or path.suffix.lower() in (".gltf", ".glb")
            files = {path.name: path} | (mesh_assets(path) if has_assets else {})
            # It lies deep enough that a texture at ../../a.png stays inside the folder.
            depth = max(Path(name).parts.count("..") for name in files)
            folder = self._place(f"meshes/{path.stem}").joinpath(*["mesh"] * depth)
            for name, original in files.items():
                copy = Path(os.path.normpath(folder / name))
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(original, copy)
            self._copies[path] = folder / path.name
        return self._copies[path]

    def _place(self, name: str) -> Path:
        """A free path that ends in `name`. A target must keep its name, by which it is chosen."""
        place, number = self._folder / "files" / name, 1
        while place.exists():
            number += 1
            place = self._folder / "files" / str(number) / name
        place.parent.mkdir(parents=True, exist_ok=True)
        return place


def _listed(value: str | tuple[str, ...]) -> tuple[str, ...]:
    return value if isinstance(value, tuple) else (value,)


def _seen_from(file: Path, path: Path) -> str:
    return os.path.relpath(path, file.parent)
