"""ROS 2's parameter files, to and from values by dotted name."""

import re
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import yaml

from pbvs_ros.errors import InputError

_NODES = ("feature_extractor", "pose_estimator", "pbvs_controller", "trajectory_generator")


def parameter_values(content: Mapping[Any, Any], namespace: str) -> dict[str, Any]:
    """What a file with this content gives our nodes in `namespace`."""
    blocks = [block for nodes, block in _blocks(content, "") if _is_ours(nodes, namespace)]
    if not blocks:
        raise InputError(
            f"has no parameters for the nodes in {namespace}. "
            'Put them under "/**:" and then "ros__parameters:".'
        )
    return {name: value for block in blocks for name, value in _flatten(block, "")}


def parameter_text(values: Mapping[str, Any]) -> str:
    """A parameter file with these values, in the strict form that ROS's own parser needs."""
    tree: dict[str, Any] = {}
    for name, value in values.items():
        *groups, key = name.split(".")
        group = reduce(lambda parent, part: parent.setdefault(part, {}), groups, tree)
        group[key] = list(value) if isinstance(value, tuple) else value
    content = {"/**": {"ros__parameters": tree}}
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=1000)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(
    list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True)
)


def _blocks(tree: Mapping[Any, Any], nodes: str) -> Iterator[tuple[str, Any]]:
    """Each `ros__parameters` block with the pattern of node names that it is for."""
    for key, value in tree.items():
        if key == "ros__parameters" and isinstance(value, dict):
            yield nodes, value
        elif key == "ros__parameters" and value is None:
            continue
        elif isinstance(value, dict) and nodes.count("/") < 8:
            yield from _blocks(value, f"{nodes}/{str(key).strip('/')}")
        else:
            raise InputError(
                f'"{key}" is outside a ros__parameters block. '
                'Indent it under "/**:" and then "ros__parameters:".'
            )


def _is_ours(nodes: str, namespace: str) -> bool:
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in nodes.split("/")[1:])
    return any(re.fullmatch(pattern, f"{namespace.rstrip('/')}/{node}") for node in _NODES)


def _flatten(tree: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict) and prefix.count(".") < 2:
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
