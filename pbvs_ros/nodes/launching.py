"""The body of the launch files."""

import atexit
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from launch.actions import Shutdown
from launch_ros.actions import Node

from pbvs_ros.config.cell import check_namespace, load_cell
from pbvs_ros.nodes.layout import lay_out


def node_actions(
    configs: Sequence[Path], namespace: str, estimator: str = "", simulated: bool = False
) -> list[Any]:
    """The cell's nodes. If one ends, all do, and the generator brakes on its way out."""
    namespace = check_namespace(namespace)
    cell = load_cell(configs, {"estimator": estimator} if estimator else {}, namespace)
    folder = Path(tempfile.mkdtemp(prefix="pbvs_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return [
        Node(
            package="pbvs_ros",
            executable=node.executable,
            name=node.name,
            namespace=node.namespace,
            ros_arguments=node.parameter_arguments,
            output="screen",
            on_exit=Shutdown(reason=f"{node.name} ended"),
        )
        for node in lay_out(cell, namespace, folder, simulated)
    ]
