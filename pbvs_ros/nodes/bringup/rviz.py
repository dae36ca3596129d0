"""The RViz configuration for a cell."""

from pathlib import Path

from pbvs_ros.config.files import read_text, shipped, write_text
from pbvs_ros.config.names import resolve_topic
from pbvs_ros.config.settings import Cell


def write_rviz_config(cell: Cell, namespace: str, folder: Path) -> Path:
    """The shipped configuration, with this cell's names in place of the default ones."""
    text, camera = read_text(shipped("pbvs.rviz")), cell.cameras[0]
    description = resolve_topic(cell.robot.description_topic, namespace)
    base = cell.robot.base_frame or f"{camera}_optical_frame"
    changes = {
        "/pbvs/wrist/": f"/pbvs/{camera}/",
        "/pbvs/": resolve_topic("", namespace),
        "Value: /robot_description": f"Value: {description}",
        "Fixed Frame: base_link": f"Fixed Frame: {base}",
    }
    for default, own in changes.items():
        text = text.replace(default, own)
    write_text(folder / "cell.rviz", text)
    return folder / "cell.rviz"
