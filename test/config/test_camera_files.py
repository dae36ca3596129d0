"""Other programs' calibration files."""

import cv2
import numpy as np
import pytest
from support.formats import ECHO, KALIBR, VISP

from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.errors import InputError

MATRIX, LENS = np.array([[610.5, 0, 318], [0, 611, 243.5], [0, 0, 1]]), (0.1, -0.2, 0.001, 0.002)
STEREO = KALIBR + KALIBR.replace("cam0", "cam1").replace("left", "right").replace("610.5", "500")


def saved(folder, text):
    (path := folder / "camera.txt").write_text(text)
    return path


def by_opencv(path, **more):
    file = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for key, value in {
        "cameraMatrix": MATRIX,
        "dist_coeffs": np.array([[*LENS, 0]]),
        **more,
    }.items():
        file.write(key, value)
    file.release()
    return path


def intrinsics(path, topic="image"):
    camera = f"{{calibration: {path.name}, image_topic: {topic}}}"
    (cell := path.with_name("cell.yaml")).write_text(
        f"/**: {{ros__parameters: {{target: t.yaml, camera.wrist: {camera}}}}}"
    )
    return Intrinsics(load_cell([cell]), "wrist")


def assert_ours(camera, lens=LENS):
    assert (camera.width, camera.height, camera.fx, camera.fy) == (640, 480, 610.5, 611)
    points = np.array([[0.3, -0.2, 1.0], [-0.1, 0.25, 1.0]])
    pixels, _ = cv2.projectPoints(points, np.zeros(3), np.zeros(3), MATRIX, np.array(lens))
    assert np.allclose(camera.project(points), pixels[:, 0])


@pytest.mark.parametrize(
    "text", [KALIBR, ECHO, "---\n" + 3 * ECHO, ECHO.replace("k:", "K:").replace("\n", "\r")]
)
def test_kalibrs_file_and_a_saved_echo_are_read(tmp_path, text):
    assert_ours(load_camera(saved(tmp_path, text)))


def test_an_echo_gives_its_rectified_camera_and_its_binning(tmp_path):
    camera = load_camera(saved(tmp_path, ECHO.replace("binning_x: 0", "binning_x: 2")), True)
    assert (camera.width, camera.fx, camera.fy) == (320, 300, 600)


def test_visps_model_with_distortion_is_taken(tmp_path):
    assert_ours(load_camera(saved(tmp_path, VISP)), (0.1, 0, 0, 0))


def test_xml_is_read_in_the_encoding_that_it_declares(tmp_path):
    text = VISP.replace("?>", ' encoding="windows-1252"?>').replace("Camera", "Caméra")
    (tmp_path / "c.xml").write_bytes(text.encode("cp1252"))
    assert load_camera(tmp_path / "c.xml").fy == 611


@pytest.mark.parametrize("suffix", ["xml", "yml"])
def test_what_opencv_writes_is_read(tmp_path, suffix):
    assert_ours(load_camera(by_opencv(tmp_path / f"c.{suffix}", image_width=640, image_height=480)))


def test_a_file_with_no_size_takes_that_of_images_that_suit_it(tmp_path):
    path = by_opencv(tmp_path / "c.yml")
    assert_ours((source := intrinsics(path)).camera((480, 640)))
    assert "no image size" in source.note
    with pytest.raises(InputError, match="far from the middle of these 1280×960"):
        intrinsics(path).camera((960, 1280))


def test_of_several_cameras_that_with_the_cells_topic_is_taken(tmp_path):
    assert intrinsics(saved(tmp_path, STEREO), "/right/image").camera().fx == 500


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STEREO, "holds the cameras cam0, cam1"),
        (KALIBR.replace("pinhole", "omni"), "omni-radtan, which is not supported"),
        (KALIBR.replace("610.5, ", ""), "intrinsics must be"),
        (VISP.replace("px>", "fx>"), "<px> is missing"),
        (VISP[:-9], "not valid XML"),
        ("<robot/>", "neither OpenCV's nor ViSP's"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=rf"camera\.txt: .*{words}"):
        load_camera(saved(tmp_path, text))
