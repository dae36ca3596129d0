"""ROS 2's parameter files, to and from values by dotted name.

rcl's own parser is not used, since replay runs without ROS, and since it refuses such harmless
things as `[0, 0, 0.35]`.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pbvs_ros.config.files import dump_yaml
from pbvs_ros.errors import InputError

NODES = ("feature_extractor", "pose_estimator", "pbvs_controller", "trajectory_generator")
_EXTRACTOR = re.compile(r"feature_extractor_\w+$")  # a further camera's


@dataclass(frozen=True)
class Block:
    """One `ros__parameters` block. `pattern` is the node name above it, with ROS's wildcards."""

    pattern: str
    items: list[tuple[str, Any]]  # by dotted name

    def nodes(self, namespace: str) -> list[str]:
        """Our nodes in `namespace` that it is for. A bare node name counts in any namespace."""
        pattern = _EXTRACTOR.sub("feature_extractor", self.pattern)
        if pattern[1:] in NODES:
            return [pattern[1:]]
        wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
        parts = (wildcards.get(part, "/" + re.escape(part)) for part in pattern.split("/")[1:])
        expression = "".join(parts)
        return [n for n in NODES if re.fullmatch(expression, f"{namespace.rstrip('/')}/{n}")]

    @property
    def is_for_some_cell(self) -> bool:
        """Whether there is a namespace, other than the root, in which it is for our nodes."""
        *spaces, last = _EXTRACTOR.sub("feature_extractor", self.pattern).split("/")[1:] or [""]
        return last in NODES or last == "**" or (last == "*" and bool(spaces))

    @property
    def specificity(self) -> int:
        return sum("*" not in part for part in self.pattern.split("/"))


def parameter_blocks(content: Mapping[Any, Any]) -> list[Block]:
    """The blocks of a file with this content, in their order."""
    return [Block(nodes, list(_flatten(block, ""))) for nodes, block in _blocks(content, "")]


def parameter_text(values: Mapping[str, Any]) -> str:
    """A parameter file with these values, in the strict form that ROS's own parser needs."""
    tree: dict[str, Any] = {}
    for name, value in values.items():
        *parents, key = name.split(".")
        group = tree
        for parent in parents:
            group = group.setdefault(parent, {})
        group[key] = list(value) if isinstance(value, tuple) else value
    return dump_yaml({"/**": {"ros__parameters": tree}})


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


def _flatten(tree: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict) and prefix.count(".") < 2:
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
