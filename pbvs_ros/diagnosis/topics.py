"""Checks of topics: publishers, rates, QoS, lost frames and stamps."""

from collections.abc import Iterator

import numpy as np

from pbvs_ros.config.cell import resolve_topic
from pbvs_ros.config.settings import Cell
from pbvs_ros.diagnosis.survey import Finding, Level, Stream, Survey

_RECEIVERS = {
    "joint_trajectory": "/JointTrajectory",
    "twist": "/TwistStamped",
    "pose": "/PoseStamped",
}
_LARGE = (
    "Start the camera's driver with the Fast DDS profile config/fastdds.xml of this package, or "
    "use smaller, mono or compressed images."
)


def check_images(cell: Cell, name: str, survey: Survey, namespace: str) -> Iterator[Finding]:
    settings, subject = cell.camera[name], f"{name} images"
    topic = resolve_topic(settings.image_topic, namespace)
    stream, infos = (
        survey.streams[topic],
        survey.streams[resolve_topic(settings.camera_info_topic, namespace)],
    )
    if not (publishers := survey.graph.publishers[topic]):
        yield _absent(subject, topic, "Image", f"camera.{name}.image_topic", survey)
        return
    if deaf := [
        end.node
        for end in survey.graph.subscribers[topic]
        if end.is_reliable and not publishers[0].is_reliable
    ]:
        fact = (
            f"{topic} is best effort, so its reliable subscribers hear nothing: {', '.join(deaf)}"
        )
        yield Finding(
            Level.WARN, f"{name} QoS", fact, "Set their reliability to best effort. Ours is."
        )
    if len(stream.stamps) < 3:
        yield Finding(
            Level.FAIL, subject, f"{topic} has a publisher, but its images do not arrive", _LARGE
        )
        return
    rate = _rate(stream)
    if rate < 8:
        yield Finding(
            Level.WARN,
            subject,
            f"{rate:.1f} Hz is slow",
            "Raise the frame rate, or lower control.gain.",
        )
    else:
        yield Finding(Level.OK, subject, f"{topic} at {rate:.1f} Hz")
    intervals = np.diff(stream.stamps)
    gaps = intervals > 1.7 * np.percentile(intervals, 25)
    lost = max(1 - rate / _rate(infos) if len(infos.stamps) > 2 else 0.0, float(gaps.mean()))
    if lost > 0.15 and min(stream.stamps) > 0:
        yield Finding(
            Level.WARN, subject, f"about {100 * lost:.0f} % of the frames are lost", _LARGE
        )
    offset = f"camera.{name}.time_offset"
    yield from _check_stamps(
        f"{name} stamps", stream, settings.time_offset, cell.control.max_delay / 2, offset
    )


def check_joint_states(cell: Cell, survey: Survey, namespace: str) -> Iterator[Finding]:
    topic = resolve_topic(cell.robot.joint_states_topic, namespace)
    stream = survey.streams[topic]
    if len(stream.stamps) < 3:
        yield _absent("joint states", topic, "/JointState", "robot.joint_states_topic", survey)
        return
    if (rate := _rate(stream)) < 45:
        remedy = "Use the driver's full-rate topic; a Franka's is franka/joint_states."
        yield Finding(
            Level.WARN, "joint states", f"{rate:.0f} Hz places a moving camera poorly", remedy
        )
    else:
        yield Finding(Level.OK, "joint states", f"{topic} at {rate:.0f} Hz")
    yield from _check_stamps("joint stamps", stream, 0.0, 0.05, "")


def check_commands(cell: Cell, survey: Survey, namespace: str) -> Iterator[Finding]:
    graph, topic = survey.graph, resolve_topic(cell.arm.command_topic, namespace)
    kind = _RECEIVERS.get(cell.arm.output, "/Float64MultiArray")
    listeners = [
        end for end in graph.subscribers[topic] if not end.node.endswith(("record", "recorder"))
    ]
    if not (fitting := [end.node for end in listeners if end.kind.endswith(kind)]):
        fact = (
            f"{topic} takes {listeners[0].kind}, not {cell.arm.output}"
            if listeners
            else f"nothing listens on {topic}"
        )
        others = ", ".join(graph.topics(kind, graph.subscribers)) or "none"
        remedy = (
            "Activate the arm's controller, or set arm.output and arm.topic. Topics that "
            f"would fit: {others}."
        )
        yield Finding(Level.FAIL, "commands", fact, remedy)
    else:
        yield Finding(Level.OK, "commands", f"{', '.join(fitting)} listens on {topic}")
    ours = resolve_topic("trajectory_generator", namespace)
    if rivals := [end.node for end in graph.publishers[topic] if end.node != ours]:
        yield Finding(
            Level.WARN,
            "commands",
            f"{', '.join(rivals)} also publishes on {topic}",
            "Stop it before you enable.",
        )


def _check_stamps(
    subject: str, stream: Stream, offset: float, late: float, field: str
) -> Iterator[Finding]:
    stamps = np.array(stream.stamps)
    delays = np.array(stream.arrivals) - stamps - offset
    delay, spread = np.median(delays), np.ptp(np.percentile(delays, [10, 90]))
    clocks = "Synchronise the hosts with chrony or PTP, and check use_sim_time."
    if field:
        clocks += f" If the driver's stamps are off, `pbvs calibrate` finds {field}."
    if stamps.min() == 0:
        level = Level.FAIL if field else Level.WARN  # joint states can do with their arrival
        yield Finding(level, subject, "they are zero", "Make the driver stamp each message.")
    elif np.diff(stamps).min() < -0.5:
        remedy = "If a bag is looping, use replay.launch.py; otherwise find what resets the clock."
        yield Finding(Level.FAIL, subject, "time jumps back", remedy)
    elif delay < -0.005:
        yield Finding(Level.FAIL, subject, f"they are {-1e3 * delay:.0f} ms in the future", clocks)
    elif delay > late or (field and delay > 0.12):
        level = Level.FAIL if delay > max(late, 0.25) else Level.WARN
        yield Finding(level, subject, f"they are {1e3 * delay:.0f} ms old on arrival", clocks)
    else:
        yield Finding(
            Level.OK, subject, f"{1e3 * delay:.0f} ms old on arrival, within {1e3 * spread:.0f} ms"
        )


def _absent(subject: str, topic: str, kind: str, field: str, survey: Survey) -> Finding:
    others = ", ".join(name for name in survey.graph.topics(kind) if name != topic)
    remedy = (
        f"Set {field} to one of: {others}."
        if others
        else "Start its driver, and check ROS_DOMAIN_ID."
    )
    return Finding(Level.FAIL, subject, f"nothing is published on {topic}", remedy)


def _rate(stream: Stream) -> float:
    return (len(stream.arrivals) - 1) / max(stream.arrivals[-1] - stream.arrivals[0], 1e-6)
