"""The nodes and a simulated cell, on this host only: ros2 launch pbvs_ros sim.launch.py"""

from launch.actions import DeclareLaunchArgument, GroupAction, LogInfo, OpaqueFunction

from launch import LaunchContext, LaunchDescription
from pbvs_ros.nodes.bringup import launching
from pbvs_ros.nodes.bringup.layout import PARTS
from pbvs_ros.sim.scenario import SCENARIOS, cell_file


def _nodes(context: LaunchContext) -> list[object]:
    arguments = context.launch_configurations
    cell = launching.read_cell(arguments, [cell_file(arguments["robot"])], **{"goal.file": ""})
    service = f"{arguments['namespace'].rstrip('/')}/enable"
    return [
        *launching.local_only(),
        *launching.rviz_actions(cell, arguments),
        *launching.node_actions(launching.lay_out_nodes(cell, arguments, PARTS)),
        LogInfo(msg=f"To servo: ros2 service call {service} std_srvs/srv/SetBool 'data: true'"),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("robot", default_value="pa10", description=", ".join(SCENARIOS)),
            *launching.common_arguments(),
            GroupAction([OpaqueFunction(function=_nodes)]),
        ]
    )
