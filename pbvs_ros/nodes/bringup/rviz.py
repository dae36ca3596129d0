"""The RViz configuration for a cell."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from pbvs_ros.config.files import read_yaml, shipped, write_text
from pbvs_ros.config.names import resolve_topic, target_frame
from pbvs_ros.config.settings import DEFAULT_NAMESPACE, Cell
from pbvs_ros.config.target_file import cell_targets
from pbvs_ros.config.targets.detected import DetectedTarget

Display = dict[str, Any]
_GENERATORS = ("shapes", "obstacles", "nearest")  # topics that mean nothing without that node
_ABOVE_THE_TARGET = {  # whose z points into its face
    "Invert Z Axis": True,
    "Distance": 1.2,
    "Focal Point": {"X": 0, "Y": 0, "Z": -0.2},
}


def write_rviz_config(cell: Cell, namespace: str, folder: Path, is_replay: bool = False) -> Path:
    """The shipped configuration, with this cell's names and only the displays that it feeds."""
    config = read_yaml(shipped("pbvs.rviz"))
    manager = config["Visualization Manager"]
    manager["Displays"] = [
        own
        for display in manager["Displays"]
        for own in _for_cell(display, cell, namespace, is_replay)
    ]
    # With no arm the base is the camera's frame, whose name only its images give.
    fixed = cell.robot.base_frame if cell.has_arm else target_frame(cell, namespace)
    manager["Global Options"]["Fixed Frame"] = fixed
    if not cell.has_arm:
        manager["Views"]["Current"] |= _ABOVE_THE_TARGET
    write_text(folder / "cell.rviz", yaml.safe_dump(config, sort_keys=False))
    return folder / "cell.rviz"


def _for_cell(display: Display, cell: Cell, namespace: str, is_replay: bool) -> Iterator[Display]:
    """A shipped display, as many times as this cell has what it shows."""

    def on(topic: str, name: str = display["Name"], key: str = "Topic") -> Display:
        value = resolve_topic(topic, namespace)
        return display | {"Name": name, key: display[key] | {"Value": value}}

    topic = display.get("Topic", {}).get("Value", "").removeprefix(f"{DEFAULT_NAMESPACE}/")
    if "Description Topic" in display:
        if cell.has_arm:
            yield on(cell.robot.description_topic, key="Description Topic")
    elif not topic:
        yield display
    elif topic.endswith("/overlay"):
        if not all(isinstance(target, DetectedTarget) for target in cell_targets(cell)):
            yield on(f"{cell.cameras[0]}/overlay")
            yield from (on(f"{name}/overlay", f"Overlay of {name}") for name in cell.cameras[1:])
    elif topic in _GENERATORS:
        if cell.has_arm and not is_replay:
            yield on(topic)
    else:
        yield on(topic)
        if topic == "markers" and cell.held.target:
            yield on("held/markers", "Held object")
