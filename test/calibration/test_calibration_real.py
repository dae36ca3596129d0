"""Calibration on real recordings. With `-s`, the figures are printed."""

import numpy as np
import pytest
from support import recordings
from support.handeye import write_cell, write_table
from support.patterns import DATA, needs_data

from pbvs_ros.calibration import closed_form, poses
from pbvs_ros.calibration.calibrate import calibrate
from pbvs_ros.calibration.solve import solve_stills
from pbvs_ros.calibration.sources import table_observations
from pbvs_ros.calibration.views import Views
from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.geometry import se3

pytestmark = needs_data


def leave_one_out(views, mount_of):
    """RMS pixels, alike for any method: the target is of its stated size, at the views' mean."""
    errors = []
    for index, observation in enumerate(views.observations):
        rest = views.only(np.arange(len(views)) != index)
        if (mount := mount_of(rest)) is None:
            return np.inf
        targets = closed_form.target_poses(rest, mount)
        target = se3.compose(poses.mean(targets)[:3, :3], targets[:, :3, 3].mean(axis=0))
        errors.append(observation.error(se3.inverse(mount) @ views.parent_M_holder[index] @ target))
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("recording", [recordings.franka, recordings.rosi])
def test_the_held_out_error_is_below_that_of_opencvs_methods(tmp_path, monkeypatch, recording):
    file, images, tips = recording(tmp_path)
    cell, table = load_cell([file]), write_table(tmp_path / "views.csv", images, tips)
    report = calibrate(table, cell)
    views = Views(*table_observations(table, cell, "wrist", cell_target(cell), []), False)
    # The inner held-out errors do not change the mount, and would take most of the time.
    monkeypatch.setattr("pbvs_ros.calibration.solve._cross_validate", lambda *_: ([], np.zeros(14)))
    ours = leave_one_out(
        views, lambda v: solve_stills(v.observations, v.base_M_tip, [np.eye(4)]).parent_M_camera
    )
    theirs = [
        leave_one_out(views, lambda v, m=m: closed_form.opencv_mount(v, m))
        for m in closed_form.METHODS
    ]
    print(f"\n{report.text()}ours {ours:.2f} px, OpenCV's {np.round(theirs, 2)}")
    assert ours < min(theirs) < np.inf and len(views) == len(images)


def test_the_time_offset_of_real_streams_is_found(tmp_path):
    arm, camera = sorted((DATA / "ethz-handeye/robot_arm_w_color_camera_real/robot_arm").iterdir())
    report = calibrate(camera, load_cell([write_cell(tmp_path)]), arm_poses=arm)
    print(f"\n{report.text()}")
    assert report.calibration.time_offset == pytest.approx(-0.017, abs=0.008)


def test_streams_with_gaps_and_repeats_give_back_a_planted_shift(tmp_path):
    camera, arm = sorted(
        (DATA / "ethz-handeye/prime_sense_color_w_vicon_1/prime_sense_1").iterdir()
    )
    cell, rows = load_cell([write_cell(tmp_path)]), np.loadtxt(camera, delimiter=",")
    rows[:, 0] += 0.7
    np.savetxt(tmp_path / "late.csv", rows, delimiter=",")
    plain, late = (calibrate(path, cell, arm_poses=arm) for path in (camera, tmp_path / "late.csv"))
    print(f"\n{plain.text()}")
    shift = plain.calibration.time_offset - late.calibration.time_offset
    assert shift == pytest.approx(0.7, abs=0.002)


@pytest.mark.parametrize(
    ("name", "place"),
    [("toolkit-charuco", (-29, -131, 56)), ("toolkit-fixed-camera", (611, 587, 404))],
)
def test_a_few_real_views_give_the_mount_of_a_reprojection_fit(name, place):
    report = calibrate(DATA / name / "views.csv", load_cell([DATA / name / "cell.yaml"]))
    print(f"\n{report.text()}")
    assert np.linalg.norm(1e3 * report.parent_M_camera[:3, 3] - place) < 5
    assert not report.calibration.is_rescaled
