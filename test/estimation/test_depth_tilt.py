"""Depth against the false tilt of a small tag."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.patterns import DATA, needs_data, pattern
from support.scenes import CAMERA, OPTICS

from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.estimation import Setup, View
from pbvs_ros.estimation.depth.plane import measure_plane
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.geometry import planar, se3
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.sim.depth_sensor import DepthSensor
from pbvs_ros.vision.encodings import decode_depth_file, to_metres
from pbvs_ros.vision.features import Features

TAG = pattern("{kind: markers, dictionary: 4X4_50, markers: [{id: 8, size: 0.03}]}")


def tilted(angle, distance=0.5):
    return se3.compose(se3.exp_rotation(np.array([angle, 0, 0])), (0, 0, distance))


def tilt(pose, truth):
    return np.degrees(np.linalg.norm(np.cross(pose[:3, 2], truth[:3, 2])))


def depth_of(truth, seed=0):
    sensor = DepthSensor(OPTICS, TAG, seed)
    return lambda _: Depth.aligned(to_metres(sensor.render(truth)), CAMERA)


def observed(seen, depth, seed=0, bias=0.06):
    """The estimate after half a second of corners that show the pose `seen`, each a little off."""
    random, observer = np.random.default_rng(seed), Observer(Setup(TAG))
    pixels = random.normal(CAMERA.project(se3.transform(seen, TAG.points)), bias)
    for index in range(8):
        features = Features(np.arange(4), random.normal(pixels, 0.02))
        estimate = observer.observe(View(index / 15, features, CAMERA, depth=depth(index)))
        observer.upkeep()
    return estimate


def test_a_false_tilt_is_taken_out_and_the_covariance_is_honest():
    truth, plain, errors, claims = tilted(0.01), [], [], []
    for seed in range(6):
        plain.append(tilt(observed(truth, lambda _: None, seed).base_M_target, truth))
        estimate = observed(truth, depth_of(truth, seed), seed)
        errors.append(tilt(estimate.base_M_target, truth))
        claims.append(np.degrees(np.sqrt(estimate.covariance.diagonal()[3:5].sum())))
    assert np.mean(errors) < np.mean(plain) / 3 and np.mean(claims) < 1
    assert np.less(errors, 2 * np.array(claims)).all()


def test_the_mirror_image_is_put_right_and_stays_so_while_depth_is_missing():
    truth, depth = tilted(0.35, 0.9), depth_of(tilted(0.35, 0.9))
    mirror = planar.mirrored(truth, TAG.centre, TAG.normal)
    assert tilt(observed(mirror, lambda _: None, bias=0).base_M_target, truth) > 30
    estimate = observed(mirror, lambda index: depth(index) if index < 5 else None, bias=0)
    assert tilt(estimate.base_M_target, truth) < 2


@pytest.mark.parametrize("other", [tilted(0.3, 0.35), tilted(0.3, 0.1), tilted(1.0)])
def test_depth_of_something_else_changes_nothing(other):
    plain = observed(tilted(0.0), lambda _: None)
    assert np.allclose(observed(tilted(0.0), depth_of(other)).base_M_target, plain.base_M_target)


def test_a_slope_beside_the_tag_is_left_out():
    depth, truth = depth_of(tilted(0.0))(0), tilted(0.0)
    metres = depth.metres + 0.002 * np.maximum(np.arange(320) - 175, 0) * (depth.metres > 0)
    plane = measure_plane(replace(depth, metres=metres), TAG, truth)
    assert np.linalg.norm(plane.normal[:2]) < 3 * plane.deviation < 0.3


@needs_data
def test_a_real_sensors_planes_are_as_sure_as_they_claim():
    folder, scores = DATA / "visp-rbt", []
    camera = load_camera(folder / "camera.yaml")
    poses = np.loadtxt(folder / "grid_poses.csv", delimiter=",", skiprows=1)
    family = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
    for frame in range(0, 99, 9):
        metres = decode_depth_file((folder / f"depth/{frame:02}.png").read_bytes())
        board = se3.pose(poses[frame, 1:4], poses[frame, 4:])
        image = cv2.imread(str(folder / f"color/{frame:02}.jpg"), 0)
        for corners in cv2.aruco.ArucoDetector(family).detectMarkers(image)[0]:
            ray = np.append(camera.rays(corners.reshape(4, 2).mean(axis=0)[None]), 1)
            pose = se3.compose(
                board[:3, :3], ray * (board[:3, 2] @ board[:3, 3]) / (board[:3, 2] @ ray)
            )
            if plane := measure_plane(Depth(metres, camera), TAG, pose):
                scores.append(
                    np.linalg.norm(np.cross(plane.normal, board[:3, 2])) / plane.deviation
                )
    assert len(scores) > 50 and 0.5 < np.sqrt(np.mean(np.square(scores)) / 2) < 1.5
