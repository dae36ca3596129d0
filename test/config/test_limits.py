"""No limit in a file is dropped silently."""

import pytest
from support.cells import CELL, write_cell

from pbvs_ros.config.cell import declarations, limit_notes, load_cell
from pbvs_ros.config.limits import LIMITS
from pbvs_ros.errors import InputError
from pbvs_ros.kinematics.chain import load_chain

SLOW = "{ros__parameters: {control: {max_linear_speed: 0.02}}}\n"
FAST = "    control: {max_linear_speed: 0.3}\n"


def speed(tmp_path, text, namespace="/pbvs"):
    return load_cell([write_cell(tmp_path, text)], namespace=namespace).control.max_linear_speed


@pytest.mark.parametrize(
    "node",
    [
        "trajectory_generator",
        "/trajectory_generator",
        "pbvs_controller",
        "/pbvs/trajectory_generator",
        "/**/trajectory_generator",
        "feature_extractor_side",
        "/pbvs/**",
    ],
)
def test_a_limit_in_a_nodes_block_holds_wherever_the_block_stands(tmp_path, node):
    block = f"{node}: {SLOW}"
    assert speed(tmp_path, CELL + FAST + block) == speed(tmp_path, block + CELL + FAST) == 0.02


def test_the_strictest_of_two_nodes_limits_holds(tmp_path):
    blocks = """trajectory_generator:
  ros__parameters:
    robot.max_acceleration: [9, 1, 9, 9, 9, 9]
    guard: {workspace_min: [0, -1, 0.2], workspace_max: [1, 1, 1]}
pbvs_controller:
  ros__parameters:
    guard: {workspace_min: [0.2, -2, 0], workspace_max: [2, 0.5, 1]}
"""
    cell = load_cell([write_cell(tmp_path, CELL + blocks)])
    assert cell.robot.max_acceleration == (4, 1, 4, 4, 4, 4)
    assert (cell.guard.workspace_min, cell.guard.workspace_max) == ((0.2, -1, 0.2), (1, 0.5, 1))
    assert speed(tmp_path, CELL + "    control.max_linear_speed: 0.02\n" + FAST) == 0.02


def test_a_namespace_may_raise_the_common_limit_and_is_named_where_it_does_not_apply(tmp_path):
    text = CELL + "    control: {max_linear_speed: 0.01}\n" + f"/left/**: {SLOW}"
    assert (speed(tmp_path, text, "/left"), speed(tmp_path, text)) == (0.02, 0.01)
    files = [tmp_path / "cell.yaml"]
    assert "/left/**" in limit_notes(load_cell(files), files, "/pbvs")[0]
    assert not limit_notes(load_cell(files), files, "/left")


@pytest.mark.parametrize("node", ["trajectory_generater", "pbvs", "/*", "/pbvs/generator"])
def test_a_limit_for_no_node_is_refused(tmp_path, node):
    with pytest.raises(InputError, match=r"max_linear_speed is under .* would not be kept"):
        speed(tmp_path, f"{CELL}{node}: {SLOW}")


def test_a_limit_that_the_cell_cannot_keep_is_named(tmp_path):
    box = "    guard: {workspace_min: [0, 0, 0], workspace_max: [1, 1, 1]}\n"
    files = [write_cell(tmp_path, CELL.split("    robot:")[0] + box)]
    assert "no robot" in limit_notes(load_cell(files), files, "/pbvs")[0]


def test_every_guard_and_maximum_is_treated_as_a_limit():
    names = {name for name in declarations([]) if name.startswith(("control.", "robot.", "guard."))}
    names -= {"guard.obstacles", "guard.constraints"}  # files, which the next test covers
    assert {name for name in names if "guard." in name or ".max_" in name} <= set(LIMITS) <= names


@pytest.mark.parametrize("name", ["obstacles", "constraints"])
def test_a_guards_file_in_the_generators_own_block_is_kept(tmp_path, name):
    (file := tmp_path / "guard.yaml").write_text(f"{name}: []")
    block = f"trajectory_generator: {{ros__parameters: {{guard.{name}: guard.yaml}}}}"
    assert getattr(load_cell([write_cell(tmp_path, CELL + block)]).guard, name) == str(file)


def test_the_urdfs_soft_acceleration_and_jerk_limits_hold(tmp_path):
    cell = load_cell([write_cell(tmp_path)])
    old = '<limit lower="-2.0" upper="2.0" velocity="2.0"/>'
    new = old.replace("/>", ' acceleration="1.5" jerk="900"/>')
    new += '<safety_controller soft_lower_limit="-1.8" soft_upper_limit="2.5"/>'
    (urdf := tmp_path / "arm.urdf").write_text(urdf.read_text().replace(old, new))
    limits = load_chain(cell).limits
    assert (limits.lower[1], limits.upper[1], limits.jerk[1]) == (-1.8, 2.0, 80)
    assert limits.acceleration[:2].tolist() == [4.0, 1.5]
