"""The kernels, against plain references and with every kind of array that callers have."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.scenes import RAISED, SQUARE, dots, pose, view

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.estimation import Setup, create_estimator
from pbvs_ros.geometry import kernels, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.sighting import Sighting

SWAY = np.array([0.05, 0.03, 0.05, 0.3, -0.2, 0.8])


@pytest.mark.parametrize("model", ["plumb_bob", "rational_polynomial", "equidistant"])
def test_the_lens(model):
    coefficients = (-0.1, 0.02, 0.001, -0.002, 0.01, 0.2, -0.03, 0.01)
    count = 8 if "rational" in model else 4
    camera = Camera(640, 480, 500, 510, 318, 242, coefficients[:count], model)
    sighting = Sighting.of(np.zeros((1, 3)), pixel := np.array([[40.0, 400]]), camera)
    assert np.allclose(sighting.rays, camera.rays(pixel))
    assert np.allclose(sighting.scales, camera.jacobians(sighting.rays), atol=1e-3)


@pytest.mark.parametrize("angle", [0, 1e-9, 1, np.pi - 1e-7])
def test_compiled_poses_are_those_of_se3(angle):
    origin, step = (
        pose(0.1, turn=(0.3, -1, 2)),
        np.array([0.1, 0.2, 0.3, 0, 0.6 * angle, 0.8 * angle]),
    )
    assert np.allclose(moved := kernels.plus(origin, step, 1.0), se3.plus(origin, step), atol=1e-14)
    assert np.allclose(kernels.minus(moved, origin), step, atol=1e-12)


def textbook_step(state, seen, points, settings, iterations):
    """The iterated EKF as it is taught, with a full gain and Jacobians by differences."""

    def derivative(function, size):
        return np.stack(
            [(function(1e-6 * e) - function(-1e-6 * e)) / 2e-6 for e in np.eye(size)], 1
        )

    def plus(start, step):
        moved = start.copy()
        moved[:3, :3] = Rotation.from_rotvec(step[3:6]).as_matrix() @ start[:3, :3]
        moved[:3, 3] += step[:3]
        return moved

    def coasted(error):
        moved = plus(plus(state.base_M_target, error), T * (state.velocity + error[6:]))
        return np.append(se3.minus(moved, prior), error[6:])

    def pixels(at):
        camera_M_target = np.linalg.inv(seen.base_M_camera) @ at
        return seen.camera.project(se3.transform(camera_M_target, points)).ravel()

    T = seen.stamp - state.stamp
    prior = plus(state.base_M_target, T * state.velocity)
    densities = np.diag(np.repeat([settings.linear_noise, settings.angular_noise], 3) ** 2)
    A, Q = derivative(coasted, 12), np.kron([[T**3 / 3, T**2 / 2], [T**2 / 2, T]], densities)
    P, R = A @ state.covariance @ A.T + Q, settings.pixel_noise**2 * np.eye(2 * len(points))
    step = np.zeros(12)
    for _ in range(iterations):
        at = plus(prior, step)
        H = derivative(lambda d, at=at: pixels(plus(at, d)), 12)
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        step = K @ (seen.features.pixels.ravel() - pixels(at) + H @ step)
    return plus(prior, step), state.velocity + step[6:], P - K @ H @ P


@pytest.mark.parametrize(("name", "iterations"), [("ekf", 1), ("iekf", 3)])
@pytest.mark.parametrize("points", [SQUARE, RAISED])
def test_the_filter_is_the_textbooks(name, iterations, points):
    settings, random = (
        FilterSettings(recover=False, iterations=3, settled=0),
        np.random.default_rng(0),
    )
    estimator, state = create_estimator(name, Setup(dots(points), Cell(filter=settings))), None
    for stamp in np.cumsum(random.uniform(0.01, 0.06, 12)):
        truth = se3.plus(pose(turn=(0.3, 0, 0)), SWAY * np.sin(stamp) / 5)
        camera = pose(0.02 * np.sin(stamp), 0, 0, (0.1, 0, stamp))
        seen = view(dots(points), stamp, truth, random, 0.2, camera)
        last, state = state, estimator.correct(seen)
        if last:
            found, velocity, covariance = textbook_step(last, seen, points, settings, iterations)
            scales = np.sqrt(covariance.diagonal())
            error = np.append(se3.minus(state.base_M_target, found), state.velocity - velocity)
            assert np.abs(error / scales).max() < 0.02
            assert np.abs((state.covariance - covariance) / np.outer(scales, scales)).max() < 0.005


def test_nothing_is_compiled_after_the_warm_up():
    command = [sys.executable, "-m", "support.late_compilation"]
    output = subprocess.check_output(command, text=True, timeout=600, cwd=Path(__file__).parents[1])
    assert json.loads(output) == []


def test_poses_files_and_estimates_need_no_numba():
    modules = (
        "geometry.se3",
        "geometry.camera",
        "config.target_file",
        "estimation.observer",
    )
    imports = "; ".join(f"import pbvs_ros.{name}" for name in (*modules, "cli.main", "control.law"))
    code = f"import sys; {imports}; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
