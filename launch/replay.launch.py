"""The estimation nodes on a bag: ros2 launch pbvs_ros replay.launch.py bag:=DIR config:=FILE

No controller or generator is started, only sensor topics are played, and all stays on this host.
"""

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    Shutdown,
)

from launch import LaunchContext, LaunchDescription
from pbvs_ros.config.names import check_namespace, resolve_topic
from pbvs_ros.nodes.bringup import launching
from pbvs_ros.nodes.bringup.claims import check_unclaimed
from pbvs_ros.nodes.bringup.layout import CELL
from pbvs_ros.nodes.bringup.playback import play_command, recorded_config
from pbvs_ros.nodes.tools.when_ready import when_ready


def _nodes(context: LaunchContext) -> list[object]:
    arguments = context.launch_configurations
    namespace, bag = check_namespace(arguments["namespace"]), Path(arguments["bag"]).expanduser()
    configs = [] if arguments["config"] else [recorded_config(bag)]
    # The bag may hold the recorded estimate on /tf, and a frame can have only one source.
    cell = launching.read_cell(
        arguments, configs, use_sim_time=True, target_frame="replayed_target"
    )
    check_unclaimed(cell, namespace, CELL)  # a running cell would take the bag for its sensors
    play = play_command(cell, namespace, bag, arguments["rate"], launching.is_on(arguments, "loop"))
    nodes = launching.lay_out_nodes(cell, arguments, ["estimation"])
    names = [resolve_topic(node.name, node.namespace) for node in nodes]
    return [
        *launching.local_only(),
        *launching.rviz_actions(cell, arguments, is_replay=True),
        *launching.node_actions(nodes),
        ExecuteProcess(
            cmd=when_ready(names, play),
            name="player",
            output="screen",
            on_exit=Shutdown(reason="the bag ended"),
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            launching.config_argument(default=""),
            DeclareLaunchArgument(
                "bag", description="A rosbag2. Its cell.yaml is the default config"
            ),
            DeclareLaunchArgument(
                "loop", default_value="false", description="Play it again and again"
            ),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed of playing"),
            *launching.common_arguments(),
            GroupAction([OpaqueFunction(function=_nodes)]),
        ]
    )
