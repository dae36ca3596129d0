"""The nodes and a simulated cell, on this host only: ros2 launch pbvs_ros sim.launch.py"""

from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    LogInfo,
    OpaqueFunction,
    SetEnvironmentVariable,
    UnsetEnvironmentVariable,
)

from launch import LaunchContext, LaunchDescription
from pbvs_ros.nodes.isolation import LOCAL_ONLY, NETWORK_VARIABLES
from pbvs_ros.nodes.launching import node_actions
from pbvs_ros.sim.scenario import SCENARIOS, cell_file


def _nodes(context: LaunchContext) -> list[object]:
    arguments = context.launch_configurations
    config, namespace = cell_file(arguments["robot"]), arguments["namespace"]
    service = f"{namespace.rstrip('/')}/enable"
    return [
        *(UnsetEnvironmentVariable(name) for name in NETWORK_VARIABLES),
        *(SetEnvironmentVariable(name, value) for name, value in LOCAL_ONLY.items()),
        *node_actions([config], namespace, arguments["estimator"], simulated=True),
        LogInfo(msg=f"To servo: ros2 service call {service} std_srvs/srv/SetBool 'data: true'"),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("robot", default_value="pa10", description=", ".join(SCENARIOS)),
            DeclareLaunchArgument("namespace", default_value="/pbvs", description="Of the cell"),
            DeclareLaunchArgument("estimator", default_value="", description="Default: iaekf"),
            GroupAction([OpaqueFunction(function=_nodes)]),
        ]
    )
