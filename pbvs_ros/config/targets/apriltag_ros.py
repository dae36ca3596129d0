"""The files of apriltag_ros: ROS 1's `tags.yaml`, its port to ROS 2, and the ROS 2 node's own.

There a tag's frame has y up and z out of its face. Here it has y down and z into the face, as every
flat target has. So each frame keeps its origin and its x axis, and is turned half round about that.
"""

from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.files import errors_in, find_file, read_yaml
from pbvs_ros.config.schema import check_keys, finite_number, one_value
from pbvs_ros.config.targets import fields
from pbvs_ros.config.targets.dictionaries import Upright, dictionary_name
from pbvs_ros.config.targets.markers import MarkerTarget, read_marker_list
from pbvs_ros.errors import InputError, suggestion

_Tag = dict[Any, Any]  # id, size, and in a bundle any of x, y, z, qx, qy, qz, qw
_POSE = {"x": 0, "y": 0, "z": 0, "qx": 0, "qy": 0, "qz": 0, "qw": 1}
_HALF_TURN = np.array([1, -1, -1, 1, -1, -1, 1])  # the signs that the turn about x gives to `_POSE`
_MARKS = {"standalone_tags", "tag_bundles", "family", "tag", "tag.ids"}  # keys that only it has
_TEXT = one_value(str)


def is_apriltag_ros(content: dict[str, Any]) -> bool:
    return bool(_MARKS & _parameters(content).keys())


def read_tag_file(content: dict[str, Any], folder: Path) -> MarkerTarget:
    """The one tag or bundle that a file of apriltag_ros describes."""
    return _choose(_parameters(content), {})


def read_apriltag_ros(content: dict[str, Any], folder: Path) -> MarkerTarget:
    """`kind: apriltag_ros`, which picks a tag or a bundle out of such a file."""
    check_keys(content, ("kind", "file", "name", "id", "family"), "an apriltag_ros target")
    if "name" in content and "id" in content:
        raise InputError("name and id are both given. Keep one.")
    name = _TEXT.check("file", fields.required(content, "file", "the path of the tags' file"))
    path = find_file(name, folder)
    parameters = _parameters(read_yaml(path))
    with errors_in(path):
        return _choose(parameters, content)


def _parameters(content: dict[str, Any]) -> dict[str, Any]:
    """The mapping under a node's name and `ros__parameters`; of a ROS 1 file, all of it."""
    if isinstance(inner := content.get("ros__parameters"), dict):
        return inner
    nested = (_parameters(value) for value in content.values() if isinstance(value, dict))
    if _MARKS & content.keys():
        return content
    return next((found for found in nested if _MARKS & found.keys()), content)


def _choose(parameters: dict[str, Any], choice: dict[str, Any]) -> MarkerTarget:
    """The tag or bundle with the `name` or `id` in `choice`, or else the only one."""
    families = (choice.get("family"), parameters.get("family"), parameters.get("tag_family"))
    family = dictionary_name(next((name for name in families if name is not None), "36h11"))
    alone, bundles = _standalone(parameters) + _listed(parameters), _bundles(parameters)
    members = [tag.get("id") for _, tags in bundles for tag in tags]
    named = [(str(tag.get("name", f"tag_{tag.get('id')}")), [tag]) for tag in alone]
    names = [name for name, _ in bundles + named]
    if "name" in choice:
        wanted = str(choice["name"])
        if not (found := [entry for entry in bundles + named if entry[0] == wanted]):
            raise InputError(f'has no tag or bundle "{wanted}". {suggestion(wanted, names)}')
    elif "id" in choice:
        found = [entry for entry in named if entry[1][0].get("id") == choice["id"]]
        if not found and "size" not in parameters:
            raise InputError(f"has no standalone tag with id {choice['id']}. Add it there.")
        found = found or [("the tag", [{"id": choice["id"], "size": parameters["size"]}])]
    else:
        found = bundles + [entry for entry in named if entry[1][0].get("id") not in members]
    if len(found) != 1:
        listed = f"describes {', '.join(name for name, _ in found)}" if found else "lists no tag"
        raise InputError(
            f"{listed}, but a target is one tag or one bundle. Choose it in a target file with "
            "`kind: apriltag_ros`, `file:` and either `name:` or `id:`."
        )
    name, tags = found[0]
    markers = read_marker_list([_as_marker(tag, name) for tag in tags], family, name)
    return MarkerTarget.of(family, markers, Upright.APRILTAG)


def _as_marker(tag: _Tag, name: str) -> dict[str, Any]:
    """An entry of `kind: markers`."""
    check_keys(tag, ("id", "size", "name", *_POSE), f"a tag of {name}")
    numbers = [finite_number(f"{name}: {key}", tag.get(key, _POSE[key])) for key in _POSE]
    pose = (_HALF_TURN * numbers).tolist()
    return {key: tag.get(key) for key in ("id", "size")} | {
        "xyz": pose[:3],
        "quaternion_xyzw": pose[3:],
    }


def _standalone(parameters: dict[str, Any]) -> list[_Tag]:
    return _entries(parameters.get("standalone_tags"), "standalone_tags", "tag_names", "name")


def _bundles(parameters: dict[str, Any]) -> list[tuple[str, list[_Tag]]]:
    bundles = []
    entries = _entries(parameters.get("tag_bundles"), "tag_bundles", "bundle_names", "name")
    for index, entry in enumerate(entries):
        name = str(entry.get("name", f"bundle_{index}"))
        if not (tags := _entries(entry.get("layout"), f"{name}: layout", "ids", "id")):
            raise InputError(f"{name} has no layout. List its tags there.")
        bundles.append((name, tags))
    return bundles


def _entries(value: Any, place: str, index: str, key: str) -> list[dict[Any, Any]]:
    """A list of mappings. ROS 2 has none, so there `index` names them, each by its `key`."""
    if isinstance(value, dict):
        by_text, names = {str(k): v for k, v in value.items()}, _list(value.get(index), index)
        for name in names:
            if not isinstance(by_text.get(str(name)), dict):
                raise InputError(f"{place} has {name} in {index}, but does not describe it.")
        return [by_text[str(name)] | {key: name} for name in names]
    if not all(isinstance(entry, dict) for entry in _list(value, place)):
        raise InputError(f"{place} must list mappings, such as {{id: 0, size: 0.05}}.")
    return _list(value, place)


def _listed(parameters: dict[str, Any]) -> list[_Tag]:
    """The tags of the ROS 2 node: `tag.ids`, with `tag.sizes` or else `size`, and `tag.frames`."""
    group = tag if isinstance(tag := parameters.get("tag"), dict) else {}
    ids, sizes, frames = (
        _list(group.get(key, parameters.get(f"tag.{key}")), f"tag.{key}")
        for key in ("ids", "sizes", "frames")
    )
    if not {len(sizes), len(frames)} <= {0, len(ids)}:
        raise InputError("tag.sizes and tag.frames must each be as long as tag.ids, or absent.")
    return [
        {"id": tag_id, "size": sizes[i] if sizes else parameters.get("size")}
        | ({"name": frames[i]} if frames else {})
        for i, tag_id in enumerate(ids)
    ]


def _list(value: Any, place: str) -> list[Any]:
    if not isinstance(value, list | None):
        raise InputError(f"{place} must be a list. Put it in square brackets.")
    return value or []
