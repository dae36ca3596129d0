"""Hearing which target is wanted."""

from collections.abc import Callable

from std_msgs.msg import String

from pbvs_ros.config.selection import Selection
from pbvs_ros.config.target_file import select_target
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging.inbox import latched


def follow_selections(node: CellNode, switch: Callable[[Selection, Target], None]) -> None:
    """Call `switch` for each message on `select_target`. A bad one is only logged."""

    def hear(message: String) -> None:
        try:
            selection = Selection.read(message.data)
            switch(selection, select_target(node.cell, selection.name, selection.id))
        except InputError as error:
            node.get_logger().error(f"the target was not changed: {error}")

    node.create_subscription(String, "select_target", hear, latched())
