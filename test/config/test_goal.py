"""Taught goals, and whose they are."""

import numpy as np
import pytest
from support.cells import CELL, DOTS, write_cell
from support.scenes import pose

from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.goal import save_goal, starting_goal

TAUGHT, CONFIGURED = pose(0.01, 0.02, 0.4, (0.1, 0.2, 0.3)), pose(z=0.35)


def goal_of(*files, namespace="/pbvs", **overrides):
    return starting_goal(load_cell(files, overrides, namespace)).camera_M_goal


def test_a_taught_goal_holds_until_the_configured_one_changes(tmp_path):
    file = save_goal(load_cell([config := write_cell(tmp_path)]), TAUGHT)
    assert "format_version: 1" in file.read_text()
    assert np.allclose(goal_of(config), TAUGHT) and np.allclose(goal_of(config, file), TAUGHT)
    assert np.allclose(goal_of(config, **{"goal.xyz": (0, 0, 0.5)}), pose(z=0.5))
    assert np.allclose(goal_of(config, namespace="/left"), CONFIGURED)


@pytest.mark.parametrize("line", ["target: b.yaml", "goal.frame: tool0", "held.target: b.yaml"])
def test_jobs_that_share_a_file_neither_take_nor_replace_each_others_goal(tmp_path, line):
    config, job = write_cell(tmp_path), tmp_path / "job.yaml"
    (tmp_path / "b.yaml").write_text(DOTS.replace("0.07", "0.08"))
    job.write_text(f"/**: {{ros__parameters: {{{line}}}}}")
    file = save_goal(load_cell([config]), TAUGHT)
    assert np.allclose(goal_of(config, job), CONFIGURED) and goal_of(config, job, file) is None
    save_goal(load_cell([config, job]), pose(z=0.2))
    assert np.allclose(goal_of(config), TAUGHT) and np.allclose(goal_of(config, job), pose(z=0.2))


def test_a_target_may_be_renamed_and_retyped_but_not_changed(tmp_path):
    save_goal(load_cell([config := write_cell(tmp_path)]), TAUGHT)
    (tmp_path / "new #1.yaml").write_text("# the same\n" + DOTS.replace(", 0]", ", 0.00]"))
    assert np.allclose(goal_of(config, target=str(tmp_path / "new #1.yaml")), TAUGHT)
    (tmp_path / "dots.target.yaml").write_text(DOTS.replace("0.07", "0.08"))
    stored = starting_goal(load_cell([config]))
    assert stored.camera_M_goal is None and "has changed: teach again" in stored.note
    config.write_text(CELL.replace("0.35", "0.5"))
    assert np.allclose(goal_of(config), pose(z=0.5))
