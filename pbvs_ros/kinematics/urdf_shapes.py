"""A URDF's collision shapes, the files of their meshes, and the SRDF's pairs to leave out."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import pinocchio

from pbvs_ros.config.files import find_file, parse_xml
from pbvs_ros.config.groups.robot import RobotSettings
from pbvs_ros.config.obstacle_file import Form, Solid
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.urdf import Urdf
from pbvs_ros.kinematics.xacro_file import read_description

_SIZES = {
    "box": (("size", 3),),
    "sphere": (("radius", 1),),
    "cylinder": (("radius", 1), ("length", 1)),
}


def link_solids(urdf: Urdf, link: str) -> list[Solid]:
    """Each is named after the link."""
    elements = urdf.element(link).findall("collision")
    return [solid for element in elements if (solid := read_solid(element, link))]


def read_solid(element: Element, link: str) -> Solid | None:
    """The shape of a <collision> or a <visual>, unless it has no size."""
    origin, shape = element.find("origin"), element.find("geometry/*")
    if shape is None or shape.tag not in Form.__members__:
        raise InputError(f"it has a shape that is none of {', '.join(Form.__members__)}.")
    turn = pinocchio.rpy.rpyToMatrix(*_numbers(origin, "rpy", 3, "0 0 0"))
    pose = se3.compose(turn, _numbers(origin, "xyz", 3, "0 0 0"))
    if shape.tag == "mesh":
        size = _numbers(shape, "scale", 3, "1 1 1")
    else:
        size = tuple(abs(x) for field in _SIZES[shape.tag] for x in _numbers(shape, *field))
    solid = Solid(link, Form[shape.tag], size, pose, link, shape.get("filename", ""))
    return solid if any(size) else None


def find_mesh(address: str, beside: Path | None) -> Path:
    """The file of a path or a `package://` address, as it is given in the file `beside`."""
    return find_file(address, beside.parent if beside else Path())


def disabled_pairs(urdf: Urdf, settings: RobotSettings) -> tuple[set[frozenset[str]], str]:
    """The links that the SRDF says need no check against each other, and its file.

    With no `robot.srdf`, one beside the URDF or in `../srdf` counts if it is surely this robot's.
    """
    if settings.srdf:
        return _read_srdf(Path(settings.srdf), urdf, settings)[1], settings.srdf
    folders = [Path(settings.urdf).parent] if settings.urdf else []
    folders += [folder.parent / "srdf" for folder in folders]
    found = []
    for path in sorted({path for folder in folders for path in folder.glob("*.srdf")}):
        try:
            name, pairs = _read_srdf(path, urdf, settings)
        except InputError:
            continue
        if name == urdf.name and all(pair <= set(urdf.links) for pair in pairs):
            found.append((pairs, str(path)))
    return found[0] if len(found) == 1 else (set(), "")


def _read_srdf(path: Path, urdf: Urdf, settings: RobotSettings) -> tuple[str, set[frozenset[str]]]:
    root = parse_xml(read_description(path, settings.xacro_arguments), str(path))
    entries = root.findall("disable_collisions")
    pairs = {frozenset((entry.get("link1", ""), entry.get("link2", ""))) for entry in entries}
    if not any(pair <= set(urdf.links) for pair in pairs) and (
        pairs or root.find("link") is not None
    ):
        raise InputError(f"{path}: names no pair of links of {urdf.source}. Give this arm's SRDF.")
    return root.get("name", ""), pairs


def _numbers(element: Element | None, key: str, count: int, default: str = "") -> tuple[float, ...]:
    text = default if element is None else element.get(key, default)
    try:
        values = tuple(float(word) for word in text.split())
    except ValueError:
        values = ()
    if len(values) != count or not all(map(math.isfinite, values)):
        raise InputError(f'{key}="{text[:40]}" of a shape must be {count} number(s).')
    return values
