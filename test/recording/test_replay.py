import csv
import shutil
from itertools import pairwise

import cv2
import numpy as np
import pytest
from support.cells import FEATURE_ESTIMATORS, ROOT, VISP_IMAGES, needs_visp
from support.reports import no_report  # noqa: F401

from pbvs_ros.cli.main import main
from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.files import shipped
from pbvs_ros.config.parameter_file import parameter_text
from pbvs_ros.config.target_file import load_target
from pbvs_ros.geometry import se3

CONFIG = shipped("mire-2/cell.yaml")
CAMERA = load_camera(shipped("mire-2/camera.yaml"))
BOX = load_target(shipped("mire-2/box.target.yaml"))


def replay(source, out, *flags, config=CONFIG):
    return main(["replay", str(source), "--config", str(config), "--out", str(out), *flags])


def rows(out):
    return list(csv.DictReader((out / "poses.csv").read_text().splitlines()))


def pose_of(row):
    return se3.pose([float(row[k]) for k in "xyz"], [float(row[f"q{k}"]) for k in "xyzw"])


@pytest.fixture
def frames(tmp_path):
    """Twenty frames of a sliding box, and then fifteen without it."""
    folder = tmp_path / "<b>frames"
    folder.mkdir()
    for index in range(35):
        image = np.full((288, 384), 40, np.uint8)
        pixels = CAMERA.project(BOX.points + np.array([0.001 * index, 0, 0.5]))
        for pixel in (pixels * 16).round().astype(int).tolist() if index < 20 else []:
            cv2.circle(image, pixel, 8 * 16, 230, -1, cv2.LINE_AA, 4)
        cv2.imwrite(str(folder / f"{index}.png"), image)
    return folder


def test_a_folder_is_tracked_then_predicted_then_lost(frames, tmp_path):
    assert replay(frames, tmp_path, "--fps", "25") == 0
    table = rows(tmp_path)
    assert list(table[0])[:9] == ["stamp", "status", "x", "y", "z", "qx", "qy", "qz", "qw"]
    assert [row["status"] for row in table] == ["tracking"] * 20 + ["predicted"] * 7 + ["lost"] * 8
    assert float(table[10]["stamp"]) == 0.4 and table[-1]["x"] == table[-1]["qw"] == ""
    assert np.allclose([float(row["x"]) for row in table[:23]], 0.001 * np.arange(23), atol=5e-4)
    report = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;frames" in report
    assert 'src="data:image/png' in report and 'src="http' not in report


@pytest.mark.usefixtures("no_report")
def test_a_video_is_timed_by_its_own_rate(frames, tmp_path):
    writer = cv2.VideoWriter(
        str(tmp_path / "box.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 20, (384, 288)
    )
    for index in range(20):
        writer.write(cv2.imread(str(frames / f"{index}.png")))
    writer.release()
    assert replay(tmp_path / "box.avi", tmp_path, "--estimator", "epnp") == 0
    assert [(float(r["stamp"]), r["status"]) for r in rows(tmp_path)] == [
        (k / 20, "tracking") for k in range(20)
    ]


def test_a_damaged_image_costs_only_its_own_row(frames, tmp_path, capsys):
    (frames / "5.png").write_text("not an image")
    assert replay(frames, tmp_path) == 0
    assert [row["status"] for row in rows(tmp_path)[4:7]] == ["tracking", "lost", "tracking"]
    assert "5.png" in capsys.readouterr().err


@pytest.mark.usefixtures("no_report")
def test_bad_input_gets_one_line_and_keeps_the_last_result(frames, tmp_path, capfd):
    replay(frames, out := tmp_path / "out")
    before = rows(out)
    (tmp_path / "small").mkdir()
    cv2.imwrite(str(tmp_path / "small/0.png"), np.zeros((100, 100), np.uint8))
    for name in ("junk.mp4", "junk.bag", "junk.mcap"):
        (tmp_path / name).write_text("junk")
    cases = [
        (["absent"], "does not exist"),
        (["out"], "no images"),
        (["small"], "384×288 images, but they are 100×100"),
        (["junk.mp4"], "not a video"),
        (["junk.bag"], "as a bag"),
        (["junk.mcap"], "as a bag"),
        ([frames, "--estimator", "best"], "not known"),
        ([frames, "--fps", "0"], "--fps"),
    ]
    for (source, *flags), message in cases:
        capfd.readouterr()
        assert replay(tmp_path / source, out, *flags) == 2
        lines = capfd.readouterr().err.splitlines()
        (line,) = [text for text in lines if "moov atom" not in text]  # OpenCV 4.5's FFmpeg speaks
        assert message in line and rows(out) == before


@pytest.mark.parametrize(("name", "words"), [("0.avi", "no images"), ("0.png", "decoded")])
def test_compare_refuses_a_recording_with_no_usable_image(tmp_path, capsys, name, words):
    cv2.VideoWriter(str(tmp_path / "0.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 20, (384, 288))
    (tmp_path / "0.png").write_text("not an image")
    flags = ["--config", str(CONFIG), "--out", str(tmp_path)]
    assert main(["compare", str(tmp_path / name), *flags]) == 2
    assert words in capsys.readouterr().err


def test_a_further_cameras_images_are_not_taken_for_the_firsts(frames, tmp_path, capsys):
    lens = str(shipped("mire-2/camera.yaml"))
    values = {f"camera.{name}.calibration": lens for name in ("left", "right")}
    values["target"] = str(shipped("mire-2/box.target.yaml"))
    (config := tmp_path / "cell.yaml").write_text(parameter_text(values))
    shutil.copy(frames / "0.png", tmp_path / "right_0.png")
    assert replay(tmp_path, tmp_path / "out", config=config) == 2
    assert 'nothing named for "left"' in capsys.readouterr().err


def test_a_recording_without_the_target_fails(frames, tmp_path):
    shutil.copy(frames / "30.png", tmp_path / "one.png")
    assert replay(tmp_path / "one.png", tmp_path) == 1
    assert rows(tmp_path)[0]["status"] == "lost"


@needs_visp
def test_mire_2_is_tracked_and_no_pose_is_wrong(tmp_path):
    assert replay(VISP_IMAGES / "mire-2", tmp_path) == 0
    table, files = rows(tmp_path), sorted((VISP_IMAGES / "mire-2").iterdir())
    tracked = [
        (pose_of(row), f)
        for row, f in zip(table, files, strict=True)
        if row["status"] == "tracking"
    ]
    assert len(table) == 501 and len(tracked) >= 495
    visp = [(85.1, 178.9), (215.5, 166.6), (242.5, 248.0), (93.1, 266.0)]
    assert np.abs(CAMERA.project(se3.transform(tracked[0][0], BOX.points)) - visp).max() < 1
    # The large dot is not in the model, so it checks each pose independently.
    centres = []
    for found, file in tracked:
        _, labels, _, centroids = cv2.connectedComponentsWithStats(
            (cv2.imread(str(file), 0) > 170).view(np.uint8)
        )
        for pixel in CAMERA.project(se3.transform(found, BOX.points)):
            assert np.linalg.norm(centroids - pixel, axis=1).min() < 2
        u, v = CAMERA.project(found[None, :3, 3])[0].astype(int)
        ray = np.append(CAMERA.rays(centroids[None, labels[v, u]]), 1)
        plane = np.linalg.solve(found[:3, [0, 1, 3]], ray)
        centres.append(plane[:2] / plane[2])
    assert np.abs(centres - np.median(centres, axis=0)).max() < 0.003
    assert max(se3.separation(a[0], b[0])[1] for a, b in pairwise(tracked)) < 0.1


def test_compare_ranks_every_estimator_that_suits_the_target(frames, tmp_path):
    assert main(["compare", str(frames), "--config", str(CONFIG), "--out", str(tmp_path)]) == 0
    table = list(csv.DictReader((tmp_path / "compare.csv").read_text().splitlines()))
    assert sorted(row["estimator"] for row in table) == sorted(FEATURE_ESTIMATORS)
    assert {row["frames not tracked"] for row in table} == {"15"}
    places = [float(row["mean place"]) for row in table]
    assert places == sorted(places) and "Ranking" in (tmp_path / "report.html").read_text()


def test_the_documented_library_example_runs(frames):
    page = (ROOT / "docs/architecture.md").read_text()
    exec(page.split("```python\n")[1].split("```")[0], scope := {})
    images = [(index / 30, cv2.imread(str(frames / f"{index}.png"), 0)) for index in (0, 1, 30)]
    first, _, last = scope["poses"](CONFIG, shipped("mire-2/camera.yaml"), images)
    assert first[2, 3] == pytest.approx(0.5, abs=0.002) and last is None
