"""Markers and boards in real images, through replay. With `-s`, the figures are printed."""

import numpy as np
import pytest
from support import recordings
from support.cells import VISP_IMAGES, needs_visp
from support.patterns import DATA, needs_data, pattern
from support.recordings import replayed, write_camera_cell

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.messages import read_pose
from pbvs_ros.recording.bags.reader import BagReader


def marker(dictionary, marker_id, size):
    return (
        f"{{kind: markers, dictionary: {dictionary}, markers: [{{id: {marker_id}, size: {size}}}]}}"
    )


def assert_all_found(results, count, features, pixels):
    assert [result.status for result in results] == ["tracking"] * count
    fewest, errors = min(len(r.features) for r in results), [r.error for r in results]
    print(f"\nfewest {fewest}; misfit median {np.median(errors):.2f}, worst {max(errors):.2f} px")
    assert fewest >= features and max(errors) < pixels


@needs_visp
def test_every_apriltag_is_within_5_mm_of_visp(tmp_path):
    words = (VISP_IMAGES / "AprilTag/ground_truth_pose.txt").read_text().split()
    gaps = []
    for name, *numbers in np.reshape(words, (12, 7)):
        target = marker("APRILTAG_36h11", name.split("_")[-1], 0.053)
        cell = write_camera_cell(tmp_path, target, (640, 480), (615.167, 615.168, 312.189, 243.437))
        (result,) = replayed(cell, VISP_IMAGES / "AprilTag/AprilTag.pgm")
        gaps.append(
            1e3 * np.linalg.norm(result.camera_M_target[:3, 3] - np.array(numbers[:3], float))
        )
    print(f"\nmedian {np.median(gaps):.1f} mm, worst {max(gaps):.1f} mm")
    assert max(gaps) < 5


@needs_data
def test_the_markers_of_a_ros1_bag_agree_with_their_project(tmp_path):
    folder, shares = DATA / "ros-formats/ubiquity-aruco", []
    topic = "    camera.wrist.image_topic: /raspicam_node/image/compressed\n"
    for theirs in (
        BagReader(folder / "aruco_transforms.bag").first("/fiducial_transforms").transforms
    ):
        cell = write_camera_cell(tmp_path, marker("5X5_1000", theirs.fiducial_id, 0.14), more=topic)
        (result,) = replayed(cell, folder / "aruco_images.bag")
        place = read_pose(theirs.transform.translation, theirs.transform.rotation)[:3, 3]
        shares.append(np.linalg.norm(result.camera_M_target[:3, 3] - place) / np.linalg.norm(place))
    print(f"\nper cent of the range: {np.round(100 * np.array(shares), 1)}")
    assert len(shares) == 7 and max(shares) < 0.03


@needs_data
def test_the_charuco_board_is_found_in_every_view(tmp_path):
    cell, images, _ = recordings.franka(tmp_path)
    assert_all_found(replayed(cell, images), 12, features=20, pixels=1.0)


@needs_data
@pytest.mark.parametrize("more", ["", ", large_dot: bottom_left"])
def test_the_dot_grid_is_found_in_every_view(tmp_path, more):
    cell, images, tips = recordings.rosi(tmp_path, recordings.ROSI[:-1] + more + "}")
    results = replayed(cell, images)
    assert_all_found(results, 15, features=90, pixels=1.0)
    for tip, result in zip(tips, results, strict=True):  # no quarter turn creeps in
        turn = se3.separation(result.camera_M_target, results[0].camera_M_target)[1]
        assert turn == pytest.approx(se3.separation(tip, tips[0])[1], abs=0.2)


@needs_data
@pytest.mark.parametrize("side", ["left", "right"])
def test_the_chessboard_is_found_in_every_view(tmp_path, side):
    keys = ("camera_matrix", "distortion_coefficients", "extrinsic_parameters")
    matrix, distortion, theirs = recordings.opencv_matrices("left_intrinsics.yml", *keys)
    if side == "right":
        matrix, distortion = recordings.opencv_matrices("intrinsic.yml", "M2", "D2")
    target = "{kind: chessboard, corners: [9, 6], square: 0.025}"
    lens = matrix[[0, 1, 0, 1], [0, 1, 2, 2]]
    cell = write_camera_cell(tmp_path, target, (640, 480), lens, distortion.ravel()[:8])
    if side == "right":
        with (tmp_path / "camera.yaml").open("a") as file:
            file.write("distortion_model: rational_polynomial\n")
    results = replayed(cell, sorted((DATA / "stereo/opencv-chessboard").glob(f"{side}*.jpg")))
    assert_all_found(results, 13, features=50, pixels=0.5 if side == "left" else 1.5)
    if side == "left":
        centre = pattern(target).centre
        ours = [se3.transform(result.camera_M_target, centre) for result in results]
        gaps = [se3.exp_rotation(row[:3]) @ centre + row[3:] for row in theirs] - np.array(ours)
        print(f"worst {1e3 * np.linalg.norm(gaps, axis=1).max():.2f} mm from OpenCV's")
        assert np.linalg.norm(gaps, axis=1).max() < 0.002
