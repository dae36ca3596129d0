"""The estimation nodes on a bag: ros2 launch pbvs_ros replay.launch.py config:=FILE bag:=DIR

No controller or generator is started, only sensor topics are played, and all stays on this host.
"""

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    Shutdown,
)

from launch import LaunchContext, LaunchDescription
from pbvs_ros.config.names import check_namespace
from pbvs_ros.nodes.bringup import launching


def _nodes(context: LaunchContext) -> list[object]:
    arguments = context.launch_configurations
    # The bag may hold the recorded estimate on /tf, and a frame can have only one source.
    cell = launching.read_cell(arguments, use_sim_time=True, target_frame="replayed_target")
    command = ["ros2", "bag", "play", arguments["bag"], "--clock", "200", "--delay", "4"]
    command += ["--rate", arguments["rate"], *["--loop"] * launching.is_on(arguments["loop"])]
    command += ["--topics", *launching.played_topics(cell, check_namespace(arguments["namespace"]))]
    return [
        *launching.local_only(),
        *launching.node_actions(cell, arguments, ["estimation"]),
        ExecuteProcess(cmd=command, output="screen", on_exit=Shutdown(reason="the bag ended")),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            launching.config_argument(),
            DeclareLaunchArgument("bag", description="A rosbag2 folder"),
            DeclareLaunchArgument(
                "loop", default_value="false", description="Play it again and again"
            ),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed of playing"),
            *launching.common_arguments(),
            GroupAction([OpaqueFunction(function=_nodes)]),
        ]
    )
