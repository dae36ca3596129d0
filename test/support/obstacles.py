"""A simulated cell with obstacles, and a judge who knows the same."""

import yaml

from pbvs_ros.config.targets.fields import pose
from support.cells import sim_cell
from support.judge import Judge


def cell_with(folder, *obstacles, robot="pa10", **overrides):
    (file := folder / "obstacles.yaml").write_text(yaml.safe_dump({"obstacles": list(obstacles)}))
    return sim_cell(robot, guard__obstacles=str(file), **overrides)


def judge_of(cell, *obstacles):
    judge = Judge(cell.robot.urdf)
    for entry in sorted(obstacles, key=lambda entry: "frame" not in entry):
        judge.add(entry["name"], entry, pose(entry), entry.get("frame"), judge.model.njoints - 4)
    return judge
