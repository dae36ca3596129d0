"""What `pbvs doctor` and `pbvs init` make of a survey, without ROS."""

from dataclasses import replace

import numpy as np
import pytest
from support import outside_arm
from support.cells import CELL, write_cell
from support.loops import PA10, enabled
from support.scenes import pose, view

from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.diagnosis.checks import check_cell
from pbvs_ros.diagnosis.draft_cell import draft_cell
from pbvs_ros.diagnosis.response import check_response
from pbvs_ros.diagnosis.survey import Endpoint, Level, Stream, Survey
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.kinematics.urdf import Urdf
from pbvs_ros.supervision.learned import learned
from pbvs_ros.supervision.receiver import ControllerInfo

IMAGES, MOUNT = "/camera/image_raw", pose(0, -0.05, 0.03)


def jogged(time):
    return outside_arm.GOAL_JOINTS + 0.1 * np.sin(time * np.array([4, 3, 5, 2, 3, 6]))


def surveyed(cell, scale=1.0, late=0.0):
    """A jogged arm over a still target, `scale` times as large as its file says."""
    survey, random = Survey(rig=Rig(cell, load_chain(cell))), np.random.default_rng(0)
    survey.joint_names.update(outside_arm.NAMES)
    for time in np.arange(1, 3, 0.01):
        survey.rig.joints.add(time, outside_arm.NAMES, jogged(time))
    base_M_target = outside_arm.forward(outside_arm.GOAL_JOINTS) @ MOUNT @ pose(turn=(0.4, 0, 0))
    target = cell_target(cell)
    target = replace(target, points=scale * target.points)
    for time in np.arange(1.3, 2.7, 0.1):
        eye = outside_arm.forward(jogged(time)) @ MOUNT
        survey.views["wrist"].append(view(target, time + late, base_M_target, random, 0.02, eye))
    for topic, kind, rate in ((IMAGES, "Image", 30), ("/joint_states", "JointState", 100)):
        stamps = np.arange(1, 3, 1 / rate)
        survey.streams[topic] = Stream(stamps.tolist(), (stamps + 0.01).tolist())
        survey.graph.publishers[topic].append(Endpoint("/driver", f"msg/{kind}", False))
    controller = Endpoint("/controller", "msg/Float64MultiArray", True)
    survey.graph.subscribers[cell.arm.command_topic].append(controller)
    return survey


def complaints(cell, survey):
    findings = check_cell(cell, survey, cell_target(cell), "/pbvs")
    said = [f"{item.fact} -> {item.remedy}" for item in findings if item.level is not Level.OK]
    return [line for line in said if "no collision shapes" not in line]  # true of the outside arm


@pytest.mark.parametrize(
    ("old", "new", "faults", "expected"),
    [
        ("", "", {}, []),
        ("", "", {"scale": 0.8, "late": 0.035}, ["time_offset to -0.035", "0.80 times the size"]),
        ("[0, -0.05", "[0, 0.05", {}, ["the mount is wrong"]),
        ("0.35]", "2.5]", {}, ["out of reach"]),
        ("0.35]", "0.1]", {}, ["outside the image"]),
        ("image_raw", "image", {}, [f"one of: {IMAGES}"]),
    ],
)
def test_a_wrong_cell_file_is_found(tmp_path, old, new, faults, expected):
    cell = load_cell([write_cell(tmp_path, CELL.replace(old, new))])
    found = complaints(cell, surveyed(cell, **faults))
    assert all(any(words in text for text in found) for words in expected), found
    assert bool(found) == bool(expected), found


def test_faults_of_the_network_and_the_lens_are_found(tmp_path):
    survey = surveyed(cell := load_cell([write_cell(tmp_path)]))
    stamps = np.delete(survey.streams[IMAGES].stamps, np.s_[::4])
    survey.streams[IMAGES] = Stream(stamps.tolist(), (stamps - 0.1).tolist())
    survey.graph.subscribers[IMAGES].append(Endpoint("/rviz", "msg/Image", True))
    survey.graph.subscribers[cell.arm.command_topic].clear()
    survey.views["wrist"] = [
        replace(seen, camera=replace(seen.camera, model="equidistant"))
        for seen in survey.views["wrist"]
    ]
    found = "\n".join(complaints(cell, survey))
    for words in ("hear nothing: /rviz", "are lost", "100 ms in the future", "nothing listens"):
        assert words in found
    assert "the lens is plumb_bob" in found


def test_a_drafted_cell_loads_and_says_what_is_missing(tmp_path):
    graph = surveyed(load_cell([write_cell(tmp_path)])).graph
    graph.publishers["/camera/depth/image_raw"].append(Endpoint("/driver", "msg/Image", False))
    text, missing = draft_cell(graph, Urdf(outside_arm.urdf(), "arm.urdf"), "dots.target.yaml")
    cell = load_cell([write_cell(tmp_path, text)])
    assert missing == ["camera_info", "a URDF"] and cell.camera["wrist"].image_topic == IMAGES
    assert (cell.robot.base_frame, cell.robot.tip_frame) == ("base_link", "tool0")


NAMES = tuple(outside_arm.NAMES)
FORWARD = ControllerInfo("/forward_position_controller", "active", NAMES, ("position",), 500.0)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, ""),
        ({"joints": tuple(f"pid/{name}" for name in NAMES)}, ""),
        (
            {"state": "inactive"},
            "not active -> activate it, or set arm.output and arm.topic for /b",
        ),
        ({"joints": NAMES[::-1]}, "robot.joints: [wrist_3, wrist_2"),
        ({"joints": NAMES[:5]}, "but the arm's are"),
        ({"interfaces": ("velocity",)}, "commands velocity, but arm.output is joint_position"),
        ({"rate": 300.0}, "set arm.rate to 300"),
    ],
)
def test_the_controller_is_checked_by_what_its_manager_says(tmp_path, changes, expected):
    survey = surveyed(cell := load_cell([write_cell(tmp_path)]))
    survey.graph.controllers = [replace(FORWARD, **changes), replace(FORWARD, node="/b")]
    found = complaints(cell, survey)
    assert len(found) == bool(expected) and expected in "".join(found)


@pytest.mark.parametrize(
    ("active", "output"),
    [("scaled", "joint_trajectory"), ("fast", "joint_velocity"), ("", "joint_trajectory")],
)
def test_init_chooses_the_active_controller_or_else_the_safest(tmp_path, active, output):
    graph = surveyed(load_cell([write_cell(tmp_path)])).graph
    graph.subscribers.clear()
    for name, topic, kind, interface, joints in (
        ("a_hand", "joint_trajectory", "JointTrajectory", "position", ("finger",)),
        ("fast", "commands", "Float64MultiArray", "velocity", NAMES[::-1]),
        ("forward_position", "commands", "Float64MultiArray", "position", NAMES),
        ("plain", "joint_trajectory", "JointTrajectory", "position", NAMES),
        ("scaled", "joint_trajectory", "JointTrajectory", "position", NAMES),
    ):
        state = "active" if name in (active, "a_hand") else "inactive"
        graph.controllers.append(ControllerInfo(f"/{name}", state, joints, (interface,), 125.0))
        graph.subscribers[f"/{name}/{topic}"].append(Endpoint(f"/{name}", f"msg/{kind}", True))
    text, missing = draft_cell(graph, Urdf(outside_arm.urdf(), "arm.urdf"), "dots.target.yaml")
    cell = load_cell([write_cell(tmp_path, text)])
    assert (cell.arm.output, cell.arm.rate) == (output, 125)
    assert cell.arm.topic.startswith(f"/{active or 'plain'}/")
    assert cell.robot.joints == (NAMES[::-1] if active == "fast" else ())
    assert ("an active controller" in missing) == (not active)


def test_what_the_nodes_have_measured_becomes_a_remedy():
    optics = replace(PA10.optics, delay=0.1, is_stamped_on_arrival=True)
    loop = enabled(replace(PA10, optics=optics, servo_lag=0.15), camera__wrist__time_offset=-0.02)
    loop.run(3.0)
    survey = Survey()
    survey.values.update(
        pose_estimator=loop.delays.values(), pbvs_controller=learned(loop.controller)
    )
    delay, arm = check_response(loop.cell, survey)
    assert delay.level is Level.WARN and "camera.wrist.time_offset to -0.10" in delay.remedy
    assert arm.level is Level.WARN and "look-ahead" in arm.remedy
    assert not list(check_response(loop.cell, Survey()))
