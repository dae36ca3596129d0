"""The arm takes its own views. Projected corners stand in for the images of the benchmark."""

import io
from dataclasses import replace

import numpy as np
import pytest
from support.cells import write_cell
from support.loops import motion, tip, usage

from pbvs_ros.calibration.auto import tour
from pbvs_ros.calibration.lens import Lens
from pbvs_ros.cli.main import main
from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.errors import JobError
from pbvs_ros.experiments.auto_calibration import TourLoop, draw, run
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera

COARSE = {"arm.rate": 100.0}


def started(tmp_path, **settings):
    cell, scenario = draw(4, tmp_path, **COARSE | settings)
    return TourLoop(cell, replace(scenario, pixel_noise=0.05))


def places(loop):
    return np.array([loop.world.chain.pose(q)[:3, 3] for q in motion(loop).positions[::5]])


def test_one_run_gives_the_mount_the_time_offset_and_the_lens():
    errors = run(1, fits_lens=True, pixel_noise=0.02, **COARSE)
    assert errors.distance < 0.001 and errors.angle < np.radians(0.1) and errors.duration < 90
    assert errors.offset < 0.001 and errors.focal < 1


def test_the_tour_keeps_the_workspace_and_its_speed(tmp_path):
    start = tip(started(tmp_path))[:3, 3]
    box = {"guard.workspace_min": list(start - 0.06), "guard.workspace_max": list(start + 0.06)}
    (loop := started(tmp_path, **box)).run(22.0)
    assert 0.05 < np.abs(places(loop) - start).max() < 0.06 and usage(loop) < 1.01
    assert np.linalg.norm(np.diff(places(loop), axis=0), axis=1).max() / 0.05 < 0.084


@pytest.mark.parametrize("is_watchful", [True, False])
def test_a_covered_camera_takes_the_move_back_and_ends_the_tour(tmp_path, monkeypatch, is_watchful):
    loop = started(tmp_path)
    if not is_watchful:
        monkeypatch.setattr(tour, "_UNSEEN", 1e9)
    while loop.tour.stage != "view 1 of 8":
        loop.run(0.1)
    start = tip(loop)
    loop.run(0.4)
    loop.world.eyes[0].is_covered = True
    with pytest.raises(JobError, match="no longer seen"):
        loop.run(12.0)
    assert (se3.separation(tip(loop), start)[0] < 0.01) == is_watchful


def test_nothing_starts_without_a_yes_and_no_other_file_is_replaced(tmp_path, monkeypatch, capsys):
    flags = ["calibrate", "auto", "--config", str(write_cell(tmp_path)), "--out", "mount.yaml"]
    monkeypatch.chdir(tmp_path)
    for answer in ("", "n\n"):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        assert main(flags) == 1 and "was not moved" in capsys.readouterr().err
    assert main([*flags, "--intrinsics"]) == 2 and "12 points" in capsys.readouterr().err
    draw(0, tmp_path)
    (tmp_path / "dots.target.yaml").write_text((tmp_path / "board.yaml").read_text())
    (tmp_path / "mount.camera.yaml").write_text("mine")
    assert main([*flags, "--intrinsics"]) == 2 and "another --out" in capsys.readouterr().err


def test_the_lens_file_reads_back(tmp_path):
    terms = [-0.1, 0.02, 0.001, -0.002, 0.0]
    camera = Camera(640, 480, 601.0, 602.0, 320.5, 240.25, tuple(terms))
    (file := tmp_path / "camera.yaml").write_text(Lens(camera, terms, 0.1, 0.2).text("wrist"))
    assert load_camera(file).is_like(camera)
