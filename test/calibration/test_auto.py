"""The arm takes its own views. Projected corners stand in for the images of the benchmark."""

import os
from dataclasses import replace

import numpy as np
import pytest
from support.cells import write_cell
from support.loops import motion, tip, usage

from pbvs_ros.calibration.auto import tour
from pbvs_ros.calibration.lens import Lens
from pbvs_ros.cli.calibrate_auto import confirm
from pbvs_ros.cli.main import main
from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.errors import JobError, Unavailable
from pbvs_ros.experiments.auto_calibration import BOARD, TourLoop, draw, run
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera

COARSE = {"arm.rate": 100.0}


def started(tmp_path, **settings):
    cell, scenario = draw(4, tmp_path, **COARSE | settings)
    return TourLoop(cell, replace(scenario, pixel_noise=0.05, joint_rate=100.0))


def tips(loop):
    """Twenty a second."""
    return np.array([loop.world.chain.pose(q) for q in motion(loop).positions[::5]])


def run_until(loop, stage):
    while loop.tour.stage != stage:
        loop.run(0.1)


@pytest.mark.parametrize(("fits_lens", "is_fixed"), [(True, False), (False, True)])
def test_one_run_gives_the_mount_the_time_offset_and_the_lens(fits_lens, is_fixed):
    errors = run(209, fits_lens, is_fixed, pixel_noise=0.02, **COARSE)
    assert errors.distance < 0.001 and errors.angle < np.radians(0.1) and errors.duration < 90
    assert errors.offset < 0.001 and errors.focal < 1


def test_the_tour_keeps_the_workspace_and_its_speed_and_says_that_it_fell_short(tmp_path):
    start = tip(started(tmp_path))[:3, 3]
    box = {"guard.workspace_min": list(start - 0.06), "guard.workspace_max": list(start + 0.06)}
    (loop := started(tmp_path, **box)).run(22.0)
    places = tips(loop)[:, :3, 3]
    assert 0.05 < np.abs(places - start).max() < 0.06 and usage(loop) < 1.01
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() / 0.05 < 0.084
    assert "was in the way" in loop.tour.notes()[0]


def test_the_tour_keeps_off_an_obstacle_that_is_in_its_way(tmp_path):
    run_until(free := started(tmp_path), "view 2 of 8")
    (tmp_path / "lamp.yaml").write_text(
        f"obstacles: [{{name: lamp, sphere: 0.05, xyz: {(lamp := tip(free)[:3, 3]).tolist()}}}]"
    )
    loop = started(tmp_path, **{"guard.obstacles": str(tmp_path / "lamp.yaml")})
    run_until(loop, "view 3 of 8")
    assert np.linalg.norm(tips(loop)[:, :3, 3] - lamp, axis=1).min() > 0.059


def test_the_camera_keeps_its_least_distance_and_comes_only_half_way_down(tmp_path):
    slanted = {"goal.quaternion_xyzw": [0.35, 0.0, 0.0, 0.94], "guard.min_distance": 0.3}
    (loop := started(tmp_path, **slanted)).finish()
    board_M_tips = se3.inverse(loop.world.base_M_home) @ tips(loop)
    cameras = (board_M_tips @ loop.world.tip_M_camera)[:, :3, 3]
    assert np.linalg.norm(cameras[:, None] - loop.tour.capture.target.points, axis=2).min() > 0.3
    for heights in (-cameras[:, 2], -board_M_tips[:, 2, 3]):
        assert heights.min() > max(heights[0] / 2, heights[0] - 0.15)
    assert not loop.tour.notes()


def test_a_start_that_is_too_near_or_blind_is_refused(tmp_path):
    loop = started(tmp_path, **{"guard.min_distance": 0.37})
    with pytest.raises(Unavailable, match="not in view"):
        loop.tour.check_start(loop.now)
    loop.run(0.2)
    with pytest.raises(Unavailable, match=r"guard\.min_distance"):
        loop.tour.check_start(loop.now)


@pytest.mark.parametrize("is_watchful", [True, False])
def test_a_covered_camera_takes_the_move_back_and_ends_the_tour(tmp_path, monkeypatch, is_watchful):
    loop = started(tmp_path)
    if not is_watchful:
        monkeypatch.setattr(tour, "_UNSEEN", 1e9)
        monkeypatch.setattr(tour, "_LOST", 5.0)
    run_until(loop, "view 1 of 8")
    start, count = tip(loop), len(tips(loop))
    loop.run(0.4)
    loop.world.eyes[0].is_covered = True
    with pytest.raises(JobError, match="no longer seen"):
        loop.run(12.0)
    furthest = max(se3.separation(pose, start)[0] for pose in tips(loop)[count:])
    # At 8 cm/s: 0.4 s in view, 0.06 s of delay, 0.3 s to notice, and 0.2 s to stop.
    assert (furthest < 0.077) == (se3.separation(tip(loop), start)[0] < 0.01) == is_watchful


def test_images_that_do_not_follow_the_arm_end_the_tour_after_the_small_turns(tmp_path):
    loop = started(tmp_path)
    world, start = loop.world, tip(loop)
    carried = se3.inverse(start) @ world.base_M_home  # the board rides with the camera
    world.target_motion = lambda _: se3.inverse(world.base_M_home) @ tip(loop) @ carried
    with pytest.raises(JobError, match="do not follow"):
        loop.run(20.0)
    assert max(se3.separation(pose, start)[1] for pose in tips(loop)) < np.radians(5.5)


@pytest.mark.parametrize("answer", ["", "\n", "n\n", "yesterday\n", "y\n", " YES\n"])
def test_only_a_yes_is_a_yes(monkeypatch, answer):
    read, write = os.pipe()
    with os.fdopen(read) as stdin, os.fdopen(write, "w") as keyboard:
        monkeypatch.setattr("sys.stdin", stdin)
        try:
            confirm(lambda: (keyboard.write(answer), keyboard.close()))
        except JobError as error:
            assert "was not moved" in str(error) and answer not in ("y\n", " YES\n")
        else:
            assert answer in ("y\n", " YES\n")


def test_a_lens_needs_a_board_and_replaces_no_other_file(tmp_path, monkeypatch, capsys):
    files = ["--config", str(write_cell(tmp_path)), "--out", "mount.yaml"]
    flags = ["calibrate", "auto", "--intrinsics", *files]
    monkeypatch.chdir(tmp_path)
    assert main(flags) == 2 and "12 points" in capsys.readouterr().err
    (tmp_path / "dots.target.yaml").write_text(BOARD)
    (tmp_path / "mount.camera.yaml").write_text("mine")
    assert main(flags) == 2 and "another --out" in capsys.readouterr().err


def test_the_lens_file_reads_back(tmp_path):
    terms = [-0.1, 0.02, 0.001, -0.002, 0.0]
    camera = Camera(640, 480, 601.0, 602.0, 320.5, 240.25, tuple(terms))
    (file := tmp_path / "camera.yaml").write_text(Lens(camera, terms, 0.1, 0.2).text("wrist"))
    assert load_camera(file).is_like(camera)
