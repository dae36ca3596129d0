"""Input as people really have it."""

import csv
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from support.cells import CELL, write_cell
from support.patterns import DATA, needs_data
from support.reports import no_report  # noqa: F401

from pbvs_ros.cli.main import main
from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.config.parameter_file import parameter_text
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera

K, D, P = (
    [500.0, 0, 320, 0, 510, 240, 0, 0, 1],
    [-0.2, 0.05, 0, 0, 0],
    [450.0, 0, 322, 0, 0, 460, 238, 0, 0, 0, 1, 0],
)
RAW = Camera(640, 480, 500, 510, 320, 240, tuple(D))


def opencv_file(path, matrix, distortion):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for key, value in (
        ("image_width", 640),
        ("image_height", 480),
        ("camera_matrix", matrix),
        ("distortion_coefficients", distortion),
    ):
        storage.write(key, value)
    storage.release()
    return path


def test_three_formats_of_camera_file_give_one_camera(tmp_path):
    (ros := tmp_path / "ros.yaml").write_text(
        f"image_width: 640\nimage_height: 480\ncamera_matrix: {{data: {K}}}\n"
        "distortion_model: Plumb_Bob\n"
        f"distortion_coefficients: {{data: {D}}}\nprojection_matrix: {{data: {P}}}\n"
    )
    rows = [" ".join(map(str, numbers)) for numbers in (K[:3], K[3:6], K[6:], D, P)]
    text = "# a camera\n[image]\nwidth\n640\nheight\n480\n[left]\n"
    text += "camera matrix\n{}\n{}\n{}\ndistortion\n{}\nprojection\n{}"
    (ini := tmp_path / "ros.ini").write_text(text.format(*rows))
    opencv = opencv_file(tmp_path / "cv.yml", np.reshape(K, (3, 3)), np.array([D], float))
    assert load_camera(ros) == load_camera(ini) == load_camera(opencv) == RAW
    assert load_camera(ros, True) == load_camera(ini, True) == Camera(640, 480, 450, 460, 322, 238)


def intrinsics(tmp_path, topic="/camera/image_raw", binning=0, roi=(0, 0, 0, 0)):
    result = Intrinsics(
        load_cell([write_cell(tmp_path, CELL.replace("/camera/image_raw", topic))]), "wrist"
    )
    region = SimpleNamespace(
        **dict(zip(("x_offset", "y_offset", "width", "height"), roi, strict=True))
    )
    fields = {"width": 640, "height": 480, "k": K, "d": D, "p": P, "distortion_model": "plumb_bob"}
    result.receive(SimpleNamespace(**fields, binning_x=binning, binning_y=binning, roi=region))
    return result


def test_camera_info_is_rectified_cropped_binned_or_scaled(tmp_path):
    ray = np.array([[0.1, -0.05]])
    assert intrinsics(tmp_path, "/camera/image_rect_color").camera().fx == 450
    binned = intrinsics(tmp_path, binning=2, roi=(100, 40, 400, 300)).camera((150, 200))
    assert np.allclose(binned.pixels(ray), (RAW.pixels(ray) - (100, 40) + 0.5) / 2 - 0.5)
    source = intrinsics(tmp_path)
    assert (
        np.allclose(source.camera((960, 1280)).pixels(ray), 2 * RAW.pixels(ray) + 0.5)
        and "scaled" in source.note
    )
    with pytest.raises(InputError, match="another shape"):
        source.camera((720, 1280))


def test_an_absurd_image_size_is_refused():
    with pytest.raises(InputError, match="megapixels"):
        Camera(100_000, 100_000, 500, 500, 0, 0)


@needs_data
@pytest.mark.usefixtures("no_report")
def test_both_cameras_of_a_real_stereo_pair_are_fused(tmp_path):
    folder = DATA / "stereo/opencv-chessboard"
    lefts = sorted(folder.glob("left*.jpg"))
    model = 0.025 * np.array([(x, y, 0) for y in range(6) for x in range(9)], np.float32)
    sides = [
        [
            cv2.findChessboardCornersSB(cv2.imread(str(f).replace("/left", side), 0), (9, 6))[1]
            for f in lefts
        ]
        for side in ("/left", "/right")
    ]
    pairs = [
        (a, b if np.vdot(a[-1] - a[0], b[-1] - b[0]) > 0 else b[::-1].copy())
        for a, b in zip(*sides, strict=True)
        if a is not None and b is not None
    ]
    _, *lenses, turn, shift, _, _ = cv2.stereoCalibrate(
        [model] * len(pairs), *zip(*pairs, strict=True), None, None, None, None, (640, 480), flags=0
    )
    mount = se3.inverse(se3.compose(turn, shift.ravel()))
    (tmp_path / "board.yaml").write_text("kind: chessboard\ncorners: [9, 6]\nsquare: 0.025")
    values = {"target": "board.yaml", "camera.right.parent_frame": "left_optical_frame"}
    values |= {
        "camera.right.xyz": mount[:3, 3].tolist(),
        "camera.right.quaternion_xyzw": se3.quaternion(mount).tolist(),
    }
    for side, lens in (("left", lenses[:2]), ("right", lenses[2:])):
        values[f"camera.{side}.calibration"] = opencv_file(tmp_path / f"{side}.yml", *lens).name

    def poses(source, cameras):
        (tmp_path / "cell.yaml").write_text(parameter_text(values | {"cameras": cameras}))
        flags = ["--config", str(tmp_path / "cell.yaml"), "--out", str(tmp_path / "out")]
        assert main(["replay", str(source), *flags]) == 0
        rows = list(csv.reader((tmp_path / "out/poses.csv").read_text().splitlines()))[1:]
        assert [row[1] for row in rows] == ["tracking"] * 13
        return [se3.pose(np.array(row[2:5], float), np.array(row[5:9], float)) for row in rows]

    (copies := tmp_path / "copies").mkdir()
    for file in lefts:
        (copies / file.name).symlink_to(file)
    alone, fused = poses(copies, ["left"]), poses(folder, ["left", "right"])
    gaps = np.array([se3.separation(a, b) for a, b in zip(alone, fused, strict=True)])
    print(
        f"fused against the left camera alone: at most {1e3 * gaps[:, 0].max():.2f} mm, "
        f"{np.degrees(gaps[:, 1].max()):.2f}°"
    )
    assert (gaps[:, 0] > 1e-6).all() and (gaps < (0.002, 0.01)).all()
    for file in folder.glob("right*.jpg"):
        (copies / file.name).symlink_to(file)
    (copies / lefts[5].name).unlink()
    cv2.imwrite(str(copies / lefts[5].name), np.zeros((480, 640), np.uint8))
    covered = poses(copies, ["left", "right"])[5]
    middle = se3.pose((0.1, 0.0625, 0))  # about which the board looks the same when turned
    assert np.linalg.norm((covered @ middle - alone[5] @ middle)[:3, 3]) < 0.003
