"""The mesh estimators on ViSP's recordings."""

import csv

import numpy as np
import pytest
from support import mesh_data
from support.cells import needs_visp

from pbvs_ros.cli.main import main
from pbvs_ros.geometry import se3

needs_teabox = pytest.mark.skipif(not mesh_data.TEABOX.is_dir(), reason="needs visp-teabox")


def gap(clip, name="vvs_wls"):
    estimates = clip.play(clip.estimator(name), clip.frames + clip.frames[-2::-1])
    assert all(estimates)
    return se3.separation(estimates[0].base_M_target, estimates[-1].base_M_target)


@needs_visp
def test_replay_beats_visp_on_the_castle(tmp_path):
    clip = mesh_data.castle()
    target, start = clip.target, clip.truths[0]
    lines = [f"v {x} {y} {z}" for x, y, z in target.vertices]
    lines += [f"f {a} {b} {c}" for a, b, c in target.faces + 1]
    (tmp_path / "castle.obj").write_text("\n".join(lines))
    (tmp_path / "castle.yaml").write_text(
        f"kind: mesh\nmesh: castle.obj\ninitial_pose:\n  xyz: {start[:3, 3].tolist()}\n"
        f"  quaternion_xyzw: {se3.quaternion(start).tolist()}\n"
    )
    (tmp_path / "camera.yaml").write_text(
        "image_width: 640\nimage_height: 480\ndistortion_coefficients: [0, 0, 0, 0, 0]\n"
        "camera_matrix: [700, 0, 320, 0, 700, 240, 0, 0, 1]\n"
    )
    (tmp_path / "cell.yaml").write_text(
        "/**:\n  ros__parameters:\n    target: castle.yaml\n    estimator: vvs_wls\n"
        "    camera: {wrist: {calibration: camera.yaml}}\n"
    )
    options = [mesh_data.CASTLE / "Images", "--config", tmp_path / "cell.yaml", "--out", tmp_path]
    assert main(["replay", *map(str, options)]) == 0
    rows = list(csv.reader((tmp_path / "poses.csv").read_text().splitlines()))[1:]
    assert {row[1] for row in rows} == {"tracking"}
    poses = [se3.pose(n[:3], n[3:]) for n in np.array([row[2:9] for row in rows], float)]
    errors = np.array([se3.separation(*pair) for pair in zip(poses, clip.truths, strict=True)])
    assert (np.median(errors, axis=0) < (0.00084, np.radians(0.23))).all()
    assert errors[:, 0].max() < 0.0032


@needs_visp
def test_the_cube_comes_back_to_where_it_started():
    assert np.less(gap(mesh_data.cube()), (0.002, np.radians(0.5))).all()


@needs_teabox
@pytest.mark.parametrize("name", ["vvs_wls", "vvs_hybrid"])
def test_the_teabox_comes_back_to_where_it_started(name):
    assert np.less(gap(mesh_data.teabox(), name), (0.004, np.radians(1.5))).all()


@needs_visp
@pytest.mark.parametrize("load", [mesh_data.castle, mesh_data.cube])
def test_a_start_two_centimetres_and_ten_degrees_off_is_enough(load):
    clip, random = load(), np.random.default_rng(0)
    estimator = clip.estimator()
    pose = clip.play(estimator, clip.frames[:1])[0].base_M_target
    for halves in random.normal(size=(10, 2, 3)):
        halves *= [[0.02], [np.radians(10)]] / np.linalg.norm(halves, axis=1, keepdims=True)
        estimator.restart(se3.plus(pose, halves.ravel()))
        found = clip.play(estimator, clip.frames[:1])[0].base_M_target
        assert np.less(se3.separation(found, pose), (0.001, np.radians(0.5))).all()
