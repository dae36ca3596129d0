import re

import pytest
from support.cells import CELL, DOTS, write_cell

from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.cell import cell_text, load_cell
from pbvs_ros.config.files import shipped
from pbvs_ros.config.target_file import load_target
from pbvs_ros.errors import InputError


def test_later_files_win_and_paths_follow_their_own_file(tmp_path):
    (tmp_path / "more").mkdir()
    extra = tmp_path / "more/extra.yaml"
    extra.write_text("/**:\n  ros__parameters:\n    target: other.yaml\n    control.gain: 1e-1\n")
    cell = load_cell([write_cell(tmp_path), extra])
    assert (cell.target, cell.robot.urdf) == (
        str(tmp_path / "more/other.yaml"),
        str(tmp_path / "arm.urdf"),
    )
    assert cell.control.gain == 0.1 and cell.goal.xyz == (0.0, 0.0, 0.35)
    extra.write_text(cell_text(cell))
    assert load_cell([extra]) == cell


def test_one_of_several_cameras_may_have_nothing_but_defaults(tmp_path):
    topics = {"camera.wrist.image_topic": "/camera/image_raw", "camera.side.image_topic": "/side"}
    cell = load_cell([], {"target": "t.yaml", "goal.file": "goal.yaml"} | topics)
    (file := tmp_path / "nodes.yaml").write_text(cell_text(cell))
    assert load_cell([file]) == cell


def test_text_that_ros_would_take_for_a_boolean_or_a_number_is_written_in_quotes(tmp_path):
    values = {"goal.free": ["x", "y"], "robot.joints": ["N", "08", "1e3", "inf", "elbow"]}
    cell = load_cell([write_cell(tmp_path)], values)
    (file := tmp_path / "nodes.yaml").write_text(text := cell_text(cell))
    assert "[x, 'y']" in text and "['N', '08', '1e3', 'inf', elbow]" in text
    assert load_cell([file]) == cell


def test_blocks_for_other_nodes_and_namespaces_are_passed_over(tmp_path):
    others = "controller_manager: {ros__parameters: {rate: 1}}\n"
    others += "/left/**: {ros__parameters: {estimator: ekf}}\n"
    config = write_cell(tmp_path, CELL + others)
    assert [load_cell([config], namespace=n).estimator for n in ("/pbvs", "/left")] == [
        "iaekf",
        "ekf",
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_read_the_same(tmp_path, encoding):
    config = write_cell(tmp_path)
    clean = load_cell([config])
    config.write_text(CELL.replace("joint_position", "Joint_Position"), encoding, newline="\r\n")
    assert load_cell([config]) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_jerk", "max_jrek", 'robot.max_jrek is not a parameter. Did you mean "max_jerk"?'),
        ("rate: 1000", "rate: 5", "arm.rate is 5, but must be from 100 to 1000"),
        ("rate: 1000", "rate: fast", "arm.rate must be a finite number"),
        ("rate: 1000", "rate: .nan", "arm.rate must be a finite number"),
        ("rate: 1000", "rate:", "arm.rate has no value"),
        ("rate: 1000", "rate: 1000\n      rate: 500", '"rate" is given twice'),
        ("joint_position", "torque", 'arm.output "torque" is not supported'),
        ("[0, 0, 0.35]", "[0, 0, 0,35]", "goal.xyz must be a list of 3"),
        ("[0, 0, 0.35]", "[0, 0, -0.35]", "not in front"),
        ("[0, 0, 0, 1]", "[0, 0, 0, 0]", "quaternion_xyzw is zero"),
        ("        parent_frame: tool0\n", "", "camera.wrist.parent_frame is missing"),
        ("      tip_frame: tool0\n", "", "robot.tip_frame is missing"),
        ("[wrist]", "[wrists]", 'Did you mean "wrist"?'),
        ("/camera/image_raw", "/my camera", "is not a topic name"),
        ("ros__parameters", "ros_parameters", "outside a ros__parameters block"),
        ("estimator: iaekf", "format_version: 99", "newer pbvs_ros"),
        ("[wrist]", "[wrist", "line 6"),
    ],
)
def test_a_mistake_in_a_cell_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"cell.yaml: .*{re.escape(message)}"):
        load_cell([write_cell(tmp_path, CELL.replace(old, new))])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kind: dots", "kind: dot", 'Did you mean "dots"'),
        ("light", "white", "light, dark"),
        ("polarity", "polarty", 'Did you mean "polarity"'),
        (", [-0.07, 0.06, 0]", "", "from 4 to"),
        ("0.06", "0.0", "overlap"),
        ("0.07", "70", "in metres"),
        ("0.06, 0]]", "0.06, 0, -1]]", "not positive"),
    ],
)
def test_a_mistake_in_a_target_is_named(tmp_path, old, new, message):
    (tmp_path / "t.yaml").write_text(DOTS.replace(old, new))
    with pytest.raises(InputError, match=f"t.yaml: .*{message}"):
        load_target(tmp_path / "t.yaml")


def test_camera_files(tmp_path):
    file = shipped("mire-2/camera.yaml")
    assert (load_camera(file).fy, load_camera(file).cx) == (570, 192)
    (tmp_path / "zero.yaml").write_text(file.read_text().replace("592", "0"))
    with pytest.raises(InputError, match="not calibrated"):
        load_camera(tmp_path / "zero.yaml")


def test_a_code_page_in_a_comment_and_a_pasted_space_do_no_harm(tmp_path):
    clean = load_cell([config := write_cell(tmp_path)])
    config.write_bytes("# größe\n".encode("cp1252") + CELL.replace("rate: ", "rate:\xa0").encode())
    assert load_cell([config]) == clean
    config.write_bytes(CELL.replace("arm.urdf", "größe.urdf").encode("cp1252"))
    with pytest.raises(InputError, match="UTF-8"):
        load_cell([config])
