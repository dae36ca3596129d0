"""Checks of whoever takes the arm's commands, and of who else sends any."""

from collections.abc import Iterator

from pbvs_ros.config.names import resolve_topic
from pbvs_ros.config.settings import Cell
from pbvs_ros.diagnosis.survey import Finding, Survey, fail, ok, warn
from pbvs_ros.supervision.causes import Cause, Reason
from pbvs_ros.supervision.receiver import judge

_MESSAGE_TYPES = {  # by arm.output
    "joint_position": "/Float64MultiArray",
    "joint_velocity": "/Float64MultiArray",
    "joint_trajectory": "/JointTrajectory",
    "twist": "/TwistStamped",
    "pose": "/PoseStamped",
}


def check_commands(cell: Cell, survey: Survey, namespace: str) -> Iterator[Finding]:
    graph, topic = survey.graph, resolve_topic(cell.arm.command_topic, namespace)
    kind = _MESSAGE_TYPES[cell.arm.output]
    ours = [
        resolve_topic(node, namespace) for node in ("trajectory_generator", "velocity_watchdog")
    ]
    listeners = [
        end
        for end in graph.subscribers[topic]
        if not end.node.endswith(("record", "recorder")) and end.node not in ours
    ]
    if fitting := [end.node for end in listeners if end.kind.endswith(kind)]:
        yield ok("commands", f"{', '.join(fitting)} listens on {topic}")
    else:
        fact = f"nothing listens on {topic}"
        if listeners:
            fact = f"{topic} takes {listeners[0].kind}, not {cell.arm.output}"
        others = ", ".join(graph.topics(kind, graph.subscribers)) or "none"
        remedy = "Activate the arm's controller, or set arm.output and arm.topic."
        yield fail("commands", fact, f"{remedy} Topics that would fit: {others}.")
    if rivals := ", ".join(end.node for end in graph.publishers[topic] if end.node not in ours):
        yield warn("commands", f"{rivals} also publishes on {topic}", "Stop it before you enable.")
    yield from _check_controller(cell, survey, topic)


def _check_controller(cell: Cell, survey: Survey, topic: str) -> Iterator[Finding]:
    """By the same rules as the generator, when it is asked to arm."""
    graph = survey.graph
    for manager in graph.silent_managers:
        remedy = "Check that it runs, and that its ROS distribution is this one."
        yield warn("controller", str(Reason(Cause.MANAGER_SILENT, manager)), remedy)
    controller = graph.controller_on(topic)
    if controller is None or not (survey.rig and survey.rig.chain):
        return
    receiver = judge(controller, graph.controllers, cell.arm, survey.rig.chain.names)
    if receiver.problem:
        yield fail("controller", *_fact_and_remedy(str(receiver.problem)))
    elif receiver.advice:
        yield warn("controller", *_fact_and_remedy(receiver.advice))
    else:
        rate = f" at {controller.rate:g} Hz" if controller.rate else ""
        yield ok("controller", f"{controller.node} is active{rate}, with the arm's joints")


def _fact_and_remedy(sentence: str) -> tuple[str, str]:
    fact, _, remedy = sentence.partition(": ")
    return fact, f"{remedy}."
