"""The compiled paths, which the nodes run, against the plain ones."""

import cv2
import numpy as np
import pytest
from support.cells import VISP_IMAGES, needs_visp
from support.scenes import CAMERA, OPTICS, RAISED, SCATTER, SQUARE, dots, pose, view

from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.files import shipped
from pbvs_ros.config.groups.sensing import DotSettings
from pbvs_ros.config.target_file import load_target
from pbvs_ros.estimation import Setup, create_estimator
from pbvs_ros.geometry import kernels, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.sim.render import Renderer
from pbvs_ros.vision.dots.tracker import DotTracker

SWAY = np.array([0.05, 0.03, 0.05, 0.3, -0.2, 0.8])


def counted(instance, monkeypatch):
    """A list that says, for each call, whether the compiled path took the frame."""
    taken, original = [], instance._try_ordinary

    def spy(*arguments):
        taken.append((result := original(*arguments)) is not None)
        return result

    monkeypatch.setattr(instance, "_try_ordinary", spy)
    return taken


@pytest.mark.parametrize("model", ["plumb_bob", "rational_polynomial", "equidistant"])
def test_the_lens(model):
    coefficients = (-0.1, 0.02, 0.001, -0.002, 0.01, 0.2, -0.03, 0.01)
    count = 8 if "rational" in model else 4
    camera = Camera(640, 480, 500, 510, 318, 242, coefficients[:count], model)
    row, pixel = np.empty(kernels.TABLE_COLUMNS), np.array([[40.0, 400]])
    assert kernels.sight(camera.lens, np.zeros(3), *pixel[0], row)
    assert np.allclose(row[3:5], camera.rays(pixel))
    assert np.allclose(row[5:], camera.jacobians(row[None, 3:5]).ravel(), atol=1e-3)


@pytest.mark.parametrize("name", ["iaekf", "ekf", "aekf", "iekf"])
@pytest.mark.parametrize("points", [SQUARE, RAISED])
def test_the_filter_through_reversals_outliers_and_gaps(name, points, monkeypatch):
    target, random = dots(points), np.random.default_rng(0)
    fast, plain = (create_estimator(name, Setup(target)) for _ in range(2))
    plain.is_compiled, taken = False, counted(fast, monkeypatch)
    for frame, stamp in enumerate(np.cumsum(random.uniform(0.01, 0.06, 150))):
        truth = se3.plus(pose(turn=(0.3, 0, 0)), SWAY * abs(stamp % 2 - 1))
        camera = pose(0.02 * np.sin(stamp), 0, 0, (0.1, 0, stamp))
        ids = [0, 1, 2] if frame % 37 == 36 else None
        seen = view(target, stamp, truth, random, 0.2, camera, ids)
        seen.features.pixels[1] += 9 * (frame % 23 == 22)
        ours, theirs = fast.correct(seen), plain.correct(seen)
        assert np.allclose(ours.base_M_target, theirs.base_M_target, atol=2e-6)
        assert np.allclose(ours.velocity, theirs.velocity, atol=1e-4)
        assert np.allclose(ours.covariance.diagonal(), theirs.covariance.diagonal(), rtol=0.01)
    assert np.mean(taken) > 0.85


def assert_alike(target, camera, images, monkeypatch, tolerance):
    fast, plain = (DotTracker(target, DotSettings()) for _ in range(2))
    plain.is_compiled, taken = False, counted(fast, monkeypatch)
    for frame, image in enumerate(images):
        ours, theirs = (tracker.track(image, frame / 30, camera) for tracker in (fast, plain))
        assert len(ours) == len(theirs) == len(target.points)
        assert np.abs(ours.pixels - theirs.pixels).max() < tolerance
    assert np.mean(taken) > 0.9


@pytest.mark.parametrize(
    "target", [dots(SQUARE, 0.01), dots(SCATTER, polarity="dark"), dots(RAISED)]
)
def test_dots_on_rendered_images(target, monkeypatch):
    renderer = Renderer(OPTICS, target)
    images = [renderer.render([se3.plus(pose(), np.sin(k / 15) * SWAY)]) for k in range(30)]
    assert_alike(target, CAMERA, images, monkeypatch, 0.02)


@needs_visp
def test_dots_on_mire_2(monkeypatch):
    images = [cv2.imread(str(file), 0) for file in sorted((VISP_IMAGES / "mire-2").iterdir())]
    target = load_target(shipped("mire-2/box.target.yaml"))
    camera = load_camera(shipped("mire-2/camera.yaml"))
    assert_alike(target, camera, images, monkeypatch, 0.1)
