"""The nodes of `pbvs up`: ros2 launch pbvs_ros pbvs.launch.py config:=cell.yaml"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from launch import LaunchContext, LaunchDescription
from pbvs_ros.nodes.launching import node_actions


def _nodes(context: LaunchContext) -> list[object]:
    arguments = context.launch_configurations
    configs = [Path(name.strip()).expanduser() for name in arguments["config"].split(",")]
    return node_actions(configs, arguments["namespace"], arguments["estimator"])


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config", description="Parameter files, with commas between; later ones win"
            ),
            DeclareLaunchArgument("namespace", default_value="/pbvs", description="Of the cell"),
            DeclareLaunchArgument(
                "estimator", default_value="", description="Replaces the configured one"
            ),
            OpaqueFunction(function=_nodes),
        ]
    )
