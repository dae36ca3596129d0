"""Programs written against a release keep working, and what users stored with it still opens.

Each folder of `released/` holds the files that one release wrote, and its public surface. Never
edit one: add a folder for a new release.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.scenes import assert_near, pose
from support.surface import surface

from pbvs_ros.cli.main import main
from pbvs_ros.config.cell import cell_values, load_cell
from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.target_file import cell_target, load_target
from pbvs_ros.control.law import ServoLaw
from pbvs_ros.estimation import Estimator, Setup
from pbvs_ros.estimation.epipolar.taught import load_taught
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.motion.custom_constraint import CustomConstraint
from pbvs_ros.vision.custom_target import CustomTarget

RELEASES = sorted(Path(__file__).with_name("released").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def stored(request, tmp_path, monkeypatch):
    """A copy of a release's files, as the working folder."""
    monkeypatch.chdir(folder := shutil.copytree(request.param, tmp_path / "stored"))
    return folder


def read(path):
    return json.loads(path.read_text())


def test_python_names_keep_their_arguments(stored):
    present = surface()["python"]
    for name, old in read(stored / "surface.json")["python"].items():
        new = present[name]
        assert all(b in (a, f"{a}=") for a, b in zip(old, new[: len(old)], strict=True)), name
        assert all(argument.endswith("=") for argument in new[len(old) :]), name


def test_the_plugins_interfaces_are_those_of_the_page():
    present = surface()["python"]
    promised = {
        "control.law.ServoLaw": ["target", "settings"],
        "control.law.ServoLaw.twist": ["self", "camera_M_target", "camera_M_goal"],
        "motion.custom_constraint.CustomConstraint": ["settings"],
        "motion.custom_constraint.CustomConstraint.distances": ["self", "arm"],
        "motion.custom_constraint.ArmState.pose": ["self", "link="],
        "vision.custom_target.CustomTarget": ["points"],
        "vision.custom_target.CustomTarget.find": ["self", "image", "camera", "expected"],
        "vision.custom_target.CustomTarget.picture": ["self"],
    }
    assert promised.items() <= present.items()
    # A new abstract method would break every plugin that exists.
    required = [
        set(kind.__abstractmethods__)
        for kind in (ServoLaw, CustomConstraint, CustomTarget, Estimator)
    ]
    assert required == [{"twist"}, {"distances"}, {"read", "find"}, {"correct", "reset"}]


def test_commands_keep_their_flags_and_topics_their_types(stored):
    released, present = read(stored / "surface.json"), surface()
    assert released["topics"].items() <= present["topics"].items()
    for command, flags in released["commands"].items():
        offered = [set(flag.split()) for flag in present["commands"][command]]
        assert all(any(set(flag.split()) <= words for words in offered) for flag in flags), command


def test_parameters_still_take_every_value_that_they_took(stored):
    present = surface()["parameters"]
    for name, old in read(stored / "surface.json")["parameters"].items():
        kind, low, high, choices, is_live = present[name]
        assert kind == old[0] and low <= old[1] and high >= old[2], name
        assert set(old[3]) <= set(choices) and is_live >= old[4], name


def test_parameter_files_and_targets_open_whole(stored):
    contents = read(stored / "contents.json")
    for name, (count, *ends) in contents.pop("targets").items():
        points = load_target(stored / name).points
        assert len(points) == count and np.allclose(points[[0, -1]].ravel(), ends), name
    for name, values in contents.items():
        present = cell_values(load_cell([stored / "cell.yaml", stored / name]))
        present["target"] = Path(present["target"]).name
        assert json.loads(json.dumps({key: present[key] for key in values})) == values


def test_taught_goals_and_their_images_are_taken_up(stored):
    goal = starting_goal(load_cell([stored / "cell.yaml"])).camera_M_goal
    assert np.allclose(goal, pose(0.01, 0.02, 0.4, (0.1, 0.2, 0.3)))
    cell = load_cell([stored / "table.yaml"])
    Observer(Setup(cell_target(cell), cell))
    view = load_taught(cell, is_texture=True)
    assert view.reference.image.shape == (120, 160) and view.is_at(
        starting_goal(cell).camera_M_goal
    )


def test_a_recording_replays_with_its_calibration(stored):
    flags = "--config", "cell.yaml", "--config", "mount.yaml", "--out", "out"
    assert main(["replay", "bag", *flags]) == 0
    rows = list(csv.DictReader((stored / "out/poses.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["tracking"] * 4
    assert [float(rows[-1][axis]) for axis in "xyz"] == pytest.approx(
        [-0.00998, -0.00375, 0.29323], abs=3e-4
    )


def test_a_script_on_the_public_names_still_runs(stored):
    import cv2

    from pbvs_ros.config.camera_file import load_camera
    from pbvs_ros.control.law import servo_twist, straight_twist
    from pbvs_ros.errors import InputError
    from pbvs_ros.estimation import View, create_estimator
    from pbvs_ros.geometry import se3
    from pbvs_ros.vision.trackers import create_tracker

    cell, camera = load_cell([Path("cell.yaml")]), load_camera(Path("camera.yaml"))
    target, truth = cell_target(cell), se3.pose((0.01, 0.0, 0.3))
    fine = np.full((960, 1280), 220, np.uint8)
    for pixel in camera.project(se3.transform(truth, target.points)):
        cv2.circle(fine, np.rint(8 * pixel + 3.5).astype(int).tolist(), 45, 20, -1)
    image = cv2.resize(fine, (160, 120), interpolation=cv2.INTER_AREA)
    features = create_tracker(target, cell).track(image, 0.0, camera)
    estimator = create_estimator(cell.estimator, Setup(target, cell))
    seen = estimator.correct(View(0.0, features, camera)).base_M_target
    assert_near(seen, truth, 1.0, 1.0)
    goal, forwards = se3.pose((0.01, 0.0, 0.2)), [0, 0, 0.2, 0, 0, 0]
    assert servo_twist(truth, goal, target.centre, 2.0) == pytest.approx(forwards)
    assert straight_twist(truth, goal, 2.0) == pytest.approx(forwards)
    with pytest.raises(InputError, match=r"absent\.yaml"):
        load_cell([Path("absent.yaml")])
