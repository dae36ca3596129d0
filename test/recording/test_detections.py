"""A detector's poses in a bag, of every type and in every frame, while the arm swings about."""

import csv

import numpy as np
import pytest
from support.bags import header, message, pose_fields, transform, write_bag
from support.cells import CELL, MOUNT, write_cell
from support.detector import Flaws
from support.outside_arm import GOAL_JOINTS, NAMES, forward, matrix
from support.reports import no_report  # noqa: F401

from pbvs_ros.calibration.calibrate import calibrate
from pbvs_ros.cli.main import main
from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.geometry import se3
from pbvs_ros.recording.replay import Status, open_source, replay

TIP_M_CAMERA = matrix((0, -0.05, 0.03))
TARGET = forward(GOAL_JOINTS) @ TIP_M_CAMERA @ matrix((0, 0, 0.4))
TOPIC = "topic: /detector/pose"


def joints(time):
    return GOAL_JOINTS + 0.35 * np.sin(time * np.array([0.3, 0.2, 0.25, 1.1, 0.8, 1.3]))


def detection(kind, time, pose, frame):
    top, own = header(time, frame), pose_fields(pose)
    if kind == "tf":
        return "/tf", transform(time, frame, "tag36h11:3", pose)
    result = {"hypothesis": {"class_id": "part", "score": 0.5}}
    other = {"id": "4", "results": [result | {"pose": {"pose": pose_fields(matrix((1, 0, 1)))}}]}
    name, fields = {
        "pose": ("geometry_msgs/msg/PoseStamped", {"pose": own}),
        "covariance": ("geometry_msgs/msg/PoseWithCovarianceStamped", {"pose": {"pose": own}}),
        "point": ("geometry_msgs/msg/PointStamped", {"point": own["position"]}),
        "box": (
            "vision_msgs/msg/Detection3DArray",
            {"detections": [other, {"id": "3", "results": [result], "bbox": {"center": own}}]},
        ),
    }[kind]
    return "/detector/pose", message(name, header=top, **fields)


def record(folder, kind, fields=TOPIC, frame="optical", tf=(), cell=CELL, seconds=6, flips=0.1):
    """The flags that replay it. `tf` is the parent of `frame`, and its pose there."""
    random, records = np.random.default_rng(3), []
    for time in np.arange(10, 11 + seconds, 0.05):
        state = {"header": header(time, ""), "name": NAMES, "position": joints(time)}
        records.append((time, "/joint_states", message("sensor_msgs/msg/JointState", **state)))
    parent, mount = tf or (("base_link", np.eye(4)) if frame == "base_link" else ("", TIP_M_CAMERA))
    for time in np.arange(10.1, 10 + seconds, 0.25):
        base_M_frame = mount if parent == "base_link" else forward(joints(time)) @ mount
        pose = Flaws(flips=flips).spoil(se3.inverse(base_M_frame) @ TARGET, random)
        for delay in (0.3, 0.4) if kind == "tf" else (0.3,):  # as a relay repeats it
            records.append((time + delay, *detection(kind, time, pose, frame)))
    records += [(10, "/tf_static", transform(0, parent, frame, mount))] if tf else []
    config = write_cell(folder, cell.replace("dots.", "part."))
    (folder / "part.target.yaml").write_text(f"{{kind: detected, {fields}}}")
    return [str(write_bag(folder / "bag", records)), "--config", str(config), "--out", str(folder)]


@pytest.mark.parametrize(
    "case",
    [
        {"kind": "pose"},
        {"kind": "point"},
        {"kind": "box", "fields": f"{TOPIC}, class_id: part, id: 3"},
        {"kind": "tf", "fields": "frame: 'tag36h11:3'"},
        {"kind": "covariance", "frame": "base_link"},
        {"kind": "pose", "frame": "above", "tf": ("base_link", matrix((0.4, 0, 1.2), (3, 0, 0)))},
        {"kind": "pose", "frame": "body", "tf": ("tool0", matrix((0, -0.05, 0.03), (1, 1, 0)))},
        {"kind": "pose", "tf": ("tool0", TIP_M_CAMERA), "cell": CELL.replace(MOUNT, "")},
    ],
)
def test_the_target_stands_still_in_the_base(tmp_path, case):
    record(tmp_path, **case)
    cell = load_cell([tmp_path / "cell.yaml"])
    target = cell_target(cell)
    results = list(replay(open_source(tmp_path / "bag", cell, target=target), cell, target))
    assert len(results) == 24 and Status.LOST not in [result.status for result in results[6:]]
    distance, angle = se3.separation((last := results[-1].estimate).base_M_target, TARGET)
    assert distance < 0.005 and last.has_orientation == (case["kind"] != "point")
    assert angle < 0.03 or case["kind"] == "point"


def test_a_calibrated_mount_wins_over_a_rough_one_on_tf(tmp_path):
    rough = transform(0, "tool0", "optical", matrix((0.02, -0.05, 0.03)))
    pose = se3.inverse(forward(GOAL_JOINTS) @ TIP_M_CAMERA) @ TARGET
    record(tmp_path, "pose", seconds=0.2)
    states = (
        {"header": header(t, ""), "name": NAMES, "position": GOAL_JOINTS} for t in (10.0, 10.2)
    )
    records = [(10, "/joint_states", message("sensor_msgs/msg/JointState", **s)) for s in states]
    records += [(10, "/tf_static", rough), (11, *detection("pose", 10.1, pose, "optical"))]
    cell = load_cell([tmp_path / "cell.yaml"])
    source = open_source(write_bag(tmp_path / "rough", records), cell, target=cell_target(cell))
    assert np.allclose(next(source.shots()).base_M_camera @ pose, TARGET)


@pytest.mark.parametrize("kind", ["JointState", "MultiDOFJointState"])
def test_joint_states_are_found_in_another_namespace_but_only_by_their_own_type(tmp_path, kind):
    record(tmp_path, "pose", seconds=0.2)
    state = {"name": NAMES, "position": GOAL_JOINTS}
    states = [message(f"sensor_msgs/msg/{kind}", header=header(t), **state) for t in (10.0, 10.2)]
    topic = "joint_states" if kind == "JointState" else "/left/joint_states"
    records = [(10, "/left/joint_states", item) for item in states]
    records.append((11, *detection("pose", 10.1, matrix((0, 0, 0.4)), "optical")))
    cell = load_cell([tmp_path / "cell.yaml"], {"robot.joint_states_topic": topic})
    source = open_source(write_bag(tmp_path / "left", records), cell, target=cell_target(cell))
    (shot,) = source.shots()
    if kind == "JointState":
        assert np.allclose(shot.base_M_camera, forward(GOAL_JOINTS) @ TIP_M_CAMERA)
    else:
        assert "no JointState on /left/joint_states" in source.notes[0]


def test_replay_and_compare_report_on_them(tmp_path):
    flags = record(tmp_path, "pose")
    assert main(["replay", *flags, "--video"]) == 0
    last = list(csv.DictReader((tmp_path / "poses.csv").read_text().splitlines()))[-1]
    truth = se3.inverse(forward(joints(float(last["stamp"]))) @ TIP_M_CAMERA) @ TARGET
    assert np.allclose([float(last[axis]) for axis in "xyz"], truth[:3, 3], atol=0.005)
    assert main(["compare", *flags, "--estimator", "iaekf", "--estimator", "epnp"]) == 0
    table = csv.DictReader((tmp_path / "compare.csv").read_text().splitlines())
    errors = {row["estimator"]: float(row["error against the arm (mm)"]) for row in table}
    assert errors["iaekf"] < errors["epnp"]


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [
        ("pose", "topic: /other", "The bag has: /detector/pose"),
        ("pose", f"{TOPIC}, id: 3", "one pose a message"),
        ("tf", "frame: tag", "The bag has: tag36h11:3"),
        ("box", f"{TOPIC}, class_id: cup", "reports part with id 3, part with id 4"),
        ("pose", f"{TOPIC}, frame: tag", "either topic"),
    ],
)
def test_a_wrong_choice_says_what_there_is(tmp_path, capsys, kind, fields, words):
    assert main(["replay", *record(tmp_path, kind, fields, seconds=1)]) != 0
    assert words in capsys.readouterr().err


def test_the_mount_is_calibrated_from_them(tmp_path):
    record(tmp_path, "pose", cell=CELL.replace(MOUNT, ""), seconds=30)
    report = calibrate(tmp_path / "bag", load_cell([tmp_path / "cell.yaml"]))
    distance, angle = se3.separation(report.parent_M_camera, TIP_M_CAMERA)
    assert distance < 0.005 and angle < 0.01
