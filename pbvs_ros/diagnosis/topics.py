"""Checks of topics: publishers, rates, QoS, lost frames and stamps."""

from collections.abc import Iterator

import numpy as np

from pbvs_ros.config.files import shipped
from pbvs_ros.config.names import resolve_topic
from pbvs_ros.config.settings import Cell
from pbvs_ros.diagnosis.survey import Finding, Level, Stream, Survey, fail, ok, warn
from pbvs_ros.supervision.arming import clock_problem

_MIN_IMAGE_RATE, _MIN_JOINT_RATE = 8, 45  # Hz
_MAX_LOST = 0.15  # share of the frames
_FOR_LARGE_IMAGES = (
    "Use smaller, mono or compressed images. Or start the camera's driver after: export "
    f"FASTRTPS_DEFAULT_PROFILES_FILE={shipped('fastdds.xml')}"
)


def check_images(cell: Cell, name: str, survey: Survey, namespace: str) -> Iterator[Finding]:
    settings, subject = cell.camera[name], f"{name} images"
    topic = resolve_topic(settings.image_topic, namespace)
    stream = survey.streams[topic]
    publishers = survey.graph.publishers[topic]
    if topic not in (images := survey.graph.images()):
        yield _absent(subject, topic, images, f"camera.{name}.image_topic", survey)
        return
    reliable = ", ".join(end.node for end in survey.graph.subscribers[topic] if end.is_reliable)
    if reliable and not publishers[0].is_reliable:
        fact = f"{topic} is best effort, so its reliable subscribers hear nothing: {reliable}"
        yield warn(
            f"{name} QoS", fact, "Set their reliability to best effort. Ours follows the publisher."
        )
    if len(stream.stamps) < 3:
        fact = f"{topic} has a publisher, but its images do not arrive"
        yield fail(subject, fact, _FOR_LARGE_IMAGES)
        return
    if (rate := _rate(stream)) < _MIN_IMAGE_RATE:
        remedy = "Raise the frame rate: the gain and the braking are held back by it."
        yield warn(subject, f"{rate:.1f} Hz is slow", remedy)
    else:
        yield ok(subject, f"{topic} at {rate:.1f} Hz")
    lost = _lost_share(stream, survey.streams[resolve_topic(settings.camera_info_topic, namespace)])
    if lost > _MAX_LOST and min(stream.stamps) > 0:
        yield warn(subject, f"about {100 * lost:.0f} % of the frames are lost", _FOR_LARGE_IMAGES)
    late, field = cell.control.max_delay / 2, f"camera.{name}.time_offset"
    yield _check_stamps(f"{name} stamps", stream, settings.time_offset, late, field)


def check_joint_states(cell: Cell, survey: Survey, namespace: str) -> Iterator[Finding]:
    topic = resolve_topic(cell.robot.joint_states_topic, namespace)
    stream = survey.streams[topic]
    if len(stream.stamps) < 3:
        others = survey.graph.topics("/JointState")
        yield _absent("joint states", topic, others, "robot.joint_states_topic", survey)
        return
    if (rate := _rate(stream)) < _MIN_JOINT_RATE:
        remedy = "Use the driver's full-rate topic; a Franka's is franka/joint_states."
        yield warn("joint states", f"{rate:.0f} Hz places a moving camera poorly", remedy)
    else:
        yield ok("joint states", f"{topic} at {rate:.0f} Hz")
    stamps = _check_stamps("joint stamps", stream, offset=0.0, late=0.05, field="")
    offset = float(np.max(np.subtract(stream.stamps, stream.arrivals)))
    if (
        stamps.level is not Level.FAIL
        and min(stream.stamps)
        and (clocks := clock_problem(cell, offset))
    ):
        stamps = fail("joint stamps", str(clocks), "Synchronise the hosts with chrony or PTP.")
    yield stamps


def _check_stamps(subject: str, stream: Stream, offset: float, late: float, field: str) -> Finding:
    """Stamps that are over `late` seconds old on arrival are a finding.

    `field` is the parameter that holds a camera's `offset`, and is empty for joint states.
    """
    stamps = np.array(stream.stamps)
    delays = np.array(stream.arrivals) - stamps - offset
    delay, spread = np.median(delays), np.ptp(np.percentile(delays, [10, 90]))
    clocks = "Synchronise the hosts with chrony or PTP, and check use_sim_time."
    if field:
        clocks += f" If the driver's stamps are off, `pbvs calibrate` finds {field}."
    if stamps.min() == 0:
        level = Level.FAIL if field else Level.WARN  # joint states can do with their arrival
        return Finding(level, subject, "they are zero", "Make the driver stamp each message.")
    if np.diff(stamps).min() < -0.5:
        remedy = "If a bag is looping, use replay.launch.py; otherwise find what resets the clock."
        return fail(subject, "time jumps back", remedy)
    if delay < -0.005:
        return fail(subject, f"they are {-1e3 * delay:.0f} ms in the future", clocks)
    if delay > late or (field and delay > 0.12):
        level = Level.FAIL if delay > max(late, 0.25) else Level.WARN
        return Finding(level, subject, f"they are {1e3 * delay:.0f} ms old on arrival", clocks)
    return ok(subject, f"{1e3 * delay:.0f} ms old on arrival, within {1e3 * spread:.0f} ms")


def _absent(subject: str, topic: str, fitting: list[str], field: str, survey: Survey) -> Finding:
    """For a topic on which nothing comes. `fitting` are those that have the right type."""
    fact, remedy = f"nothing is published on {topic}", "Start its driver, and check ROS_DOMAIN_ID."
    if topic not in fitting and (publishers := survey.graph.publishers[topic]):
        fact = f"{topic} carries {publishers[0].kind}, which cannot be read as {subject}"
    if others := ", ".join(name for name in fitting if name != topic):
        remedy = f"Set {field} to one of: {others}."
    return fail(subject, fact, remedy)


def _lost_share(images: Stream, infos: Stream) -> float:
    """The share of frames lost: by the gaps between them, or by the small messages that came."""
    intervals = np.diff(images.stamps)
    by_gaps = float(np.mean(intervals > 1.7 * np.percentile(intervals, 25)))
    return max(by_gaps, 1 - _rate(images) / _rate(infos)) if len(infos.stamps) > 2 else by_gaps


def _rate(stream: Stream) -> float:
    return (len(stream.arrivals) - 1) / max(stream.arrivals[-1] - stream.arrivals[0], 1e-6)
