"""The body of the launch files."""

import atexit
import shutil
import tempfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    SetEnvironmentVariable,
    Shutdown,
    UnsetEnvironmentVariable,
)
from launch.logging import get_logger
from launch_ros.actions import Node

from pbvs_ros.config.cell import limit_notes, load_cell
from pbvs_ros.config.names import check_namespace
from pbvs_ros.config.settings import DEFAULT_NAMESPACE, Cell
from pbvs_ros.errors import InputError
from pbvs_ros.nodes.bringup import isolation
from pbvs_ros.nodes.bringup.claims import check_unclaimed
from pbvs_ros.nodes.bringup.layout import RESPAWN_DELAY, NodeSpec, lay_out
from pbvs_ros.nodes.bringup.rviz import write_rviz_config


def common_arguments() -> list[Any]:
    return [
        DeclareLaunchArgument(
            "namespace", default_value=DEFAULT_NAMESPACE, description="Of the cell"
        ),
        DeclareLaunchArgument(
            "estimator", default_value="", description="Replaces the configured one"
        ),
        DeclareLaunchArgument("rviz", default_value="false", description="Open RViz"),
    ]


def config_argument(default: str | None = None) -> Any:
    description = "Parameter files, with commas between; later ones win"
    return DeclareLaunchArgument("config", default_value=default, description=description)


def is_on(arguments: Mapping[str, str], name: str) -> bool:
    if (text := arguments[name].lower()) not in ("true", "1", "false", "0"):
        raise InputError(f'{name} is "{arguments[name]}". Give true or false.')
    return text in ("true", "1")


def read_cell(arguments: Mapping[str, str], configs: Sequence[Path] = (), **overrides: Any) -> Cell:
    """The cell of the `config` argument, or of `configs`."""
    configs = configs or [
        Path(name.strip()).expanduser() for name in arguments["config"].split(",")
    ]
    if arguments["estimator"]:
        overrides["estimator"] = arguments["estimator"]
    cell = load_cell(configs, overrides, namespace := check_namespace(arguments["namespace"]))
    for note in limit_notes(cell, configs, namespace):
        get_logger("pbvs_ros").warning(note)
    return cell


def local_only() -> list[Any]:
    """Actions that keep what follows them off the network."""
    unset = [UnsetEnvironmentVariable(name) for name in isolation.NETWORK_VARIABLES]
    return unset + [SetEnvironmentVariable(*pair) for pair in isolation.local_only().items()]


def lay_out_nodes(
    cell: Cell, arguments: Mapping[str, str], parts: Collection[str]
) -> list[NodeSpec]:
    namespace = check_namespace(arguments["namespace"])
    check_unclaimed(cell, namespace, parts)
    return lay_out(cell, namespace, _scratch_folder(), parts)


def node_actions(nodes: Sequence[NodeSpec]) -> list[Any]:
    return [
        Node(
            package="pbvs_ros",
            executable=node.executable,
            name=node.name,
            namespace=node.namespace,
            ros_arguments=node.parameter_arguments,
            additional_env=node.environment,
            output="screen",
            respawn=not node.is_required,
            respawn_delay=RESPAWN_DELAY,
            on_exit=Shutdown(reason=f"{node.name} ended") if node.is_required else None,
        )
        for node in nodes
    ]


def rviz_actions(cell: Cell, arguments: Mapping[str, str], is_replay: bool = False) -> list[Any]:
    """RViz, if it was asked for. Put it before the nodes, so that its absence starts nothing."""
    if not is_on(arguments, "rviz"):
        return []
    namespace = check_namespace(arguments["namespace"])
    flags = ["-d", str(write_rviz_config(cell, namespace, _scratch_folder(), is_replay))]
    clock = {"use_sim_time": cell.use_sim_time}
    return [Node(package="rviz2", executable="rviz2", arguments=flags, parameters=[clock])]


def _scratch_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="pbvs_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
