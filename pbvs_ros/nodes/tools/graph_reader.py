"""Reading the ROS graph, the controllers and the URDF, for `pbvs init` and `pbvs doctor`."""

import math
import time

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from pbvs_ros.diagnosis.survey import Endpoint, Graph
from pbvs_ros.kinematics.urdf import Urdf
from pbvs_ros.nodes.bringup.context import DISCOVERY, ros_context
from pbvs_ros.nodes.bringup.transport import use_sockets
from pbvs_ros.nodes.messaging.commands import node_name
from pbvs_ros.nodes.messaging.inbox import Inbox, latched, sensor
from pbvs_ros.nodes.messaging.manager import Manager, find_managers


def read_graph(node: Node) -> Graph:
    """Who is on the network. An endpoint is discovered before its node's name, which is awaited."""
    deadline = time.monotonic() + DISCOVERY
    while (graph := _endpoints(node)).has_nameless() and time.monotonic() < deadline:
        time.sleep(0.1)
    _ask_managers(node, graph)
    return graph


def _endpoints(node: Node) -> Graph:
    graph = Graph()
    sides = (
        (graph.publishers, node.get_publishers_info_by_topic),
        (graph.subscribers, node.get_subscriptions_info_by_topic),
    )
    for topic, _ in node.get_topic_names_and_types():
        for side, ask in sides:
            side[topic] = [
                Endpoint(
                    node_name(info),
                    info.topic_type,
                    info.qos_profile.reliability == ReliabilityPolicy.RELIABLE,
                )
                for info in ask(topic)
                if info.node_name != node.get_name()
            ]
    return graph


def _ask_managers(node: Node, graph: Graph) -> None:
    managers = [Manager(node, name) for name in find_managers(node)]
    spinner, deadline = node.executor or SingleThreadedExecutor(), time.monotonic() + DISCOVERY
    spinner.add_node(node)
    while managers and time.monotonic() < deadline:
        spinner.spin_once(0.01)
        for manager in list(managers):
            manager.poll(DISCOVERY)
            controllers = manager.controllers(
                lambda controller: "broadcaster" not in controller.node
            )
            if manager.answered > -math.inf and controllers is not None:
                graph.controllers += controllers
                managers.remove(manager)
    graph.silent_managers = [manager.name for manager in managers]


def read_description(node: Node, topic: str) -> str:
    """The URDF on a topic, or nothing."""
    inbox, deadline = Inbox(node, String, topic, latched()), time.monotonic() + DISCOVERY
    while (message := inbox.newest()) is None and time.monotonic() < deadline:
        time.sleep(0.05)
    return "" if message is None else str(message.data)


def look_around() -> tuple[Graph, Urdf | None]:
    """Who is on the network, and the URDF that is published there."""
    use_sockets()
    with ros_context([]):
        node = Node("pbvs_init", start_parameter_services=False)
        moving = Inbox(node, TFMessage, "/tf", sensor(500))
        time.sleep(DISCOVERY)
        graph = read_graph(node)
        topics = graph.descriptions()
        description = read_description(node, topics[0]) if topics else ""
        graph.frames = {
            t.child_frame_id for message, _ in moving.take() for t in message.transforms
        }
    urdf = Urdf(description, topics[0]) if description else None
    graph.frames -= set(urdf.links if urdf else ())
    return graph, urdf
