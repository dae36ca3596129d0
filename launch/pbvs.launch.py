"""The nodes of `pbvs up`: ros2 launch pbvs_ros pbvs.launch.py config:=cell.yaml"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from launch import LaunchContext, LaunchDescription
from pbvs_ros.nodes.bringup import launching
from pbvs_ros.nodes.bringup.layout import CELL, read_parts


def _nodes(context: LaunchContext) -> list[object]:
    arguments = context.launch_configurations
    cell = launching.read_cell(arguments)
    nodes = launching.lay_out_nodes(cell, arguments, read_parts(arguments["only"]))
    return [*launching.rviz_actions(cell, arguments), *launching.node_actions(nodes)]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            launching.config_argument(),
            *launching.common_arguments(),
            DeclareLaunchArgument(
                "only", default_value=",".join(CELL), description="Parts to start"
            ),
            OpaqueFunction(function=_nodes),
        ]
    )
