"""The cell file that `pbvs init` writes, from what is on the network."""

import json
import math
import re

from pbvs_ros.config.groups.robot import ArmSettings
from pbvs_ros.config.groups.sensing import CameraSettings
from pbvs_ros.diagnosis.survey import Graph
from pbvs_ros.kinematics.urdf import Urdf
from pbvs_ros.supervision.receiver import ControllerInfo

_OUTPUTS = (  # type, a word of the topic's name, and output; the safest first
    ("/JointTrajectory", "", "joint_trajectory"),
    ("/Float64MultiArray", "position", "joint_position"),
    ("/TwistStamped", "twist", "twist"),
    ("/PoseStamped", "target_frame", "pose"),
    ("/Float64MultiArray", "velocity", "joint_velocity"),
)
_FINGERS = ("finger", "gripper", "knuckle", "jaw")  # in the names of joints that are not the arm's
_TIPS = ("tool0", "flange", "link8", "tcp", "ee_link")  # the likeliest first


def draft_cell(
    graph: Graph, urdf: Urdf | None, target: str, is_detected: bool = False
) -> tuple[str, list[str]]:
    """The file's text, and what was not found."""
    missing: list[str] = []

    def choose(key: str, found: list[str], fallback: str, what: str) -> str:
        if not found:
            missing.append(what)
            return f"{key}: {fallback}  # NOT FOUND: check this"
        others = f"  # also found: {', '.join(map(_quoted, found[1:6]))}" if found[1:] else ""
        return f"{key}: {_quoted(found[0])}{others}"

    camera = ["time_offset: 0.0  # the detector needs no topic of this camera"]
    if not is_detected:
        images, infos = _camera_topics(graph)
        camera = [
            choose("image_topic", images, "/camera/image_raw", "images"),
            choose("info_topic", infos, "/camera/camera_info", "camera_info"),
            _depth_line(graph, images[0] if images else ""),
        ]
    camera_lines = "\n        ".join(camera)
    joint_states = graph.topics("/JointState")
    joint_states.sort(key=lambda topic: (not topic.endswith("franka/joint_states"), len(topic)))
    bases, tips = _ends(urdf) if urdf else ([], [])
    arm_joints = [joint.name for joint in urdf.path(tips[0])] if urdf and tips else []
    receivers = _receivers(graph, arm_joints)
    output = receivers[0][1] if receivers else "joint_trajectory"
    topics, default = [topic for topic, _ in receivers], ArmSettings(output).command_topic
    commands = choose("topic", topics, default, "the arm's controller")
    controller = graph.controller_on(topics[0]) if topics else None
    if controller and not controller.is_active:
        missing.append("an active controller")
        commands = f"# {_quoted(controller.node)} is NOT ACTIVE: activate it.\n      {commands}"
    source = (
        "see docs/detectors.md" if is_detected else "`pbvs target` prints one, and writes this file"
    )
    text = f"""# Written by `pbvs init`. docs/reference.md explains every parameter.
/**:
  ros__parameters:
    target: {_quoted(target)}  # {source}

    cameras: [wrist]
    camera:
      wrist:
        {camera_lines}
        # The mount comes from tf, or from the file of `pbvs calibrate` as a further --config.

    robot:
      {choose("description_topic", graph.descriptions(), "/robot_description", "a URDF")}
      {choose("base_frame", bases, "base_link", "the base frame")}
      {choose("tip_frame", tips, "tool0", "the tip frame")}
      {choose("joint_states_topic", joint_states, "/joint_states", "joint states")}
      {_joint_order(controller, output)}
      max_acceleration: 2.0
      max_jerk: 40.0

    arm:
      output: {output}  # must suit the topic
      {commands}
      {_rate(controller, output)}

    control:  # slow, for a first motion; the defaults are 0.2 m/s and 0.7 rad/s
      max_linear_speed: 0.03
      max_angular_speed: 0.15

    # guard:
    #   obstacles: obstacles.yaml  # the table and the tool, as in docs/collisions.md

    # No goal yet: jog the arm to it and run `pbvs call teach`, or give the target's pose there.
    # goal:
    #   xyz: [0.0, 0.0, 0.35]
"""
    return text, missing


def _camera_topics(graph: Graph) -> tuple[list[str], list[str]]:
    """Those of images and of camera_info, the likeliest first."""
    images = [t for t in graph.images() if not t.endswith(("overlay", "/compressedDepth"))]
    images.sort(key=lambda topic: ("depth" in topic, "infra" in topic))
    images = [topic for topic in images if "depth" not in topic] or images
    beside = CameraSettings(images[0]).camera_info_topic if images else ""
    infos = sorted(graph.topics("/CameraInfo"), key=lambda topic: topic != beside)
    return images, infos[:1] if beside in infos else infos


def _depth_line(graph: Graph, image_topic: str) -> str:
    """The parameter for depth of the same device as these images. Aligned depth is preferred."""
    device = "/".join(image_topic.split("/")[:2])
    topics = [
        topic
        for topic in graph.images()
        if "depth" in topic and topic != image_topic and topic.startswith(f"{device}/")
        if not topic.endswith("/compressed")  # that transport is for colour
    ]
    topics.sort(key=lambda t: ("infra" in t, not re.search("aligned|registered|to_rgb", t)))
    if not topics:
        return "# depth_topic: /camera/aligned_depth_to_color/image_raw  # for a depth camera"
    return f"depth_topic: {_quoted(topics[0])}  # optional"


def _receivers(graph: Graph, arm_joints: list[str]) -> list[tuple[str, str]]:
    """The topics on which an arm's controller may be listening, each with its `arm.output`.

    Inactive controllers listen too. They come last, and each group is in the order of safety.
    """
    found = []
    for kind, word, output in _OUTPUTS:
        for topic in graph.topics(kind, graph.subscribers):
            controller = graph.controller_on(topic)
            if controller and controller.interfaces and output.startswith("joint_"):
                is_whole = set(controller.joints) <= set(arm_joints) or not arm_joints
                is_fit = is_whole and (not word or controller.interfaces == (word,))
            else:
                is_fit = word in topic and "gripper" not in topic and topic != "/pbvs/twist"
            if is_fit:
                found.append((bool(controller and not controller.is_active), topic, output))
    return [(topic, output) for _, topic, output in sorted(found, key=lambda entry: entry[0])]


def _joint_order(controller: ControllerInfo | None, output: str) -> str:
    if output not in ("joint_position", "joint_velocity"):
        return "# The joints are matched by name."
    if controller and controller.joints:
        return f"joints: {json.dumps(controller.joints)}  # in the controller's order"
    return "# joints: [...]  # list them, if the controller's order is not base to tip"


def _rate(controller: ControllerInfo | None, output: str) -> str:
    if controller and controller.rate:
        rate = controller.rate * math.ceil(100 / controller.rate)  # a whole number in each cycle
        rate = min(rate, 250.0 if output == "joint_trajectory" else 1000.0)  # it interpolates
        return f"rate: {rate}  # the controller runs at {controller.rate:g} Hz"
    if output == "joint_trajectory":
        return "rate: 250.0  # any will do"
    return "rate: 500.0  # must be the controller's own rate"


def _ends(urdf: Urdf) -> tuple[list[str], list[str]]:
    """Likely base and tip frames, the likeliest first. A tip has the most joints above it."""
    paths = {link: urdf.path(link) for link in urdf.links}
    depths = {
        link: len(path)
        for link, path in paths.items()
        if not any(word in joint.name.lower() for joint in path for word in _FINGERS)
    }
    if not (longest := max(depths.values())):
        return [], []
    tips = [link for link, depth in depths.items() if depth == longest]
    tips.sort(key=lambda link: [not link.endswith(name) for name in _TIPS])
    first = paths[tips[0]][0].parent
    bases = [link for link, depth in depths.items() if depth == 0]
    bases.sort(key=lambda link: (not link.endswith("base_link"), link != first))
    return bases, tips


def _quoted(text: str) -> str:
    return json.dumps(text)
