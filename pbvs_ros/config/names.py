"""The ROS names of a cell: its namespace, topics and frames."""

import re
from dataclasses import replace
from functools import partial

from pbvs_ros.config.settings import DEFAULT_NAMESPACE, Cell
from pbvs_ros.errors import InputError

TOKEN = r"[A-Za-z_][A-Za-z0-9_]*"
ROS_NAME = re.compile(rf"/?{TOKEN}(/{TOKEN})*")


def with_full_topics(cell: Cell, namespace: str) -> Cell:
    """`cell` with input topics that mean the same in any namespace."""
    full = partial(resolve_topic, namespace=namespace)
    cameras = {
        name: replace(
            camera,
            image_topic=full(camera.image_topic),
            info_topic=full(camera.camera_info_topic),
            depth_topic=camera.depth_topic and full(camera.depth_topic),
            depth_info_topic=camera.depth_topic and full(camera.of_depth.camera_info_topic),
        )
        for name, camera in cell.camera.items()
    }
    robot = cell.robot
    if cell.has_arm:
        robot = replace(
            robot,
            joint_states_topic=full(robot.joint_states_topic),
            description_topic=full(robot.description_topic),
        )
    return replace(cell, camera=cameras, robot=robot)


def input_topics(cell: Cell, namespace: str) -> list[str]:
    """The topics from which the target is estimated."""
    cell = with_full_topics(cell, namespace)
    topics = [
        topic
        for camera in cell.camera.values()
        for topic in (
            camera.image_topic,
            camera.info_topic,
            camera.depth_topic,
            camera.depth_info_topic,
        )
        if topic
    ]
    return [
        *topics,
        cell.robot.joint_states_topic,
        cell.robot.description_topic,
        "/tf",
        "/tf_static",
    ]


def target_frame(cell: Cell, namespace: str) -> str:
    """The target's name on /tf."""
    return cell.target_frame or f"{namespace}/target".strip("/").replace("/", "_")


def resolve_topic(topic: str, namespace: str = DEFAULT_NAMESPACE) -> str:
    return topic if topic.startswith("/") else f"{namespace.rstrip('/')}/{topic}"


def check_namespace(namespace: str) -> str:
    """`namespace` with its leading slash."""
    if namespace != "/" and not ROS_NAME.fullmatch(namespace.rstrip("/")):
        raise InputError(f'namespace "{namespace}" is not valid. Use letters, digits, _ and /.')
    return "/" + namespace.strip("/")
