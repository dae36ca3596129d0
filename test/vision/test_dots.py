from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.scenes import CAMERA, OPTICS, RAISED, SCATTER, SQUARE, dots, pose

from pbvs_ros.config.groups.sensing import DotSettings
from pbvs_ros.geometry import se3
from pbvs_ros.sim.render import Renderer
from pbvs_ros.vision.dots.tracker import DotTracker

GRID = np.array([(0.03 * x - 0.075, 0.03 * y - 0.06, 0) for y in range(5) for x in range(6)])
TARGETS = {
    "square": dots(SQUARE, 0.01),
    "no radii": dots(SQUARE * (1, 0.8, 1), np.nan),
    "dark": dots(SCATTER, polarity="dark"),
    "raised": dots(RAISED),
    "four raised": dots(RAISED[:4], np.nan),
    "unequal": dots(SCATTER[:5], np.array([0.005, 0.008, 0.012, 0.008, 0.016])),
    "grid": dots(GRID, 0.007),
    "far origin": dots(SCATTER + np.array([0.1, 0.1, 0.0])),
}


def scene(target, optics=OPTICS, seed=0):
    return Renderer(optics, target, seed), DotTracker(target, DotSettings())


def miss(features, target, truth):
    assert len(features)
    pixels = CAMERA.project(se3.transform(truth, target.points[features.ids]))
    return np.abs(features.pixels - pixels).max()


@pytest.mark.parametrize("name", TARGETS)
def test_any_layout_is_found_in_clutter_to_a_tenth_of_a_pixel(name):
    target, random = TARGETS[name], np.random.default_rng(1)
    renderer, _ = scene(target)
    for _ in range(10):
        truth = pose(
            *random.uniform(-0.03, 0.03, 2),
            random.uniform(0.45, 0.7),
            [*random.uniform(-0.45, 0.45, 2), 0],
        )
        truth = truth @ pose(z=0, turn=(0, 0, random.uniform(-3, 3))) @ pose(*-target.centre)
        tracker = DotTracker(target, DotSettings())
        tracker.goal = truth
        features = tracker.track(renderer.render([truth]), 0.0, CAMERA)
        assert len(features) == len(target.points) and miss(features, target, truth) < 0.1


@pytest.mark.parametrize("name", ["square", "no radii", "dark"])
def test_clutter_alone_is_not_a_target(name):
    target = TARGETS[name]
    for seed in range(6):
        renderer, tracker = scene(target, seed=seed)
        for x in (-0.5, 0.0, 0.5):
            image = renderer.render([pose(x, z=0.8)], hidden=range(len(target.points)))
            assert not tracker.track(image, 0.0, CAMERA)


@pytest.mark.parametrize("quarter", range(4))
def test_a_symmetric_target_takes_the_orientation_nearest_the_goal(quarter):
    renderer, tracker = scene(target := TARGETS["square"])
    tracker.goal = pose(turn=(0, 0, quarter * np.pi / 2))
    features = tracker.track(renderer.render([pose(turn=(0, 0, 0.6))]), 0.0, CAMERA)
    assert miss(features, target, pose(turn=(0, 0, 0.6 + quarter * np.pi / 2))) < 0.1


def test_the_orientation_is_kept_through_a_turn_and_a_loss():
    renderer, tracker = scene(target := TARGETS["square"])
    for frame in range(50):
        truth, is_covered = pose(turn=(0, 0, 0.04 * frame)), 30 <= frame < 40
        features = tracker.track(
            renderer.render([truth], range(4) if is_covered else ()), frame / 30, CAMERA
        )
        assert not features if is_covered else miss(features, target, truth) < 0.1


def test_a_hidden_or_half_hidden_dot_is_left_out_and_taken_back():
    renderer, tracker = scene(target := TARGETS["square"])
    for frame, count in enumerate([4, 3, 3, 3, 4]):
        truth = pose(x=0.002 * frame)
        image = renderer.render([truth], [2] if frame in (1, 2) else [])
        if frame == 3:
            u, v = CAMERA.project(se3.transform(truth, SQUARE))[2].astype(int)
            image[v - 20 : v + 20, u : u + 20] = 28
        features = tracker.track(image, frame / 30, CAMERA)
        assert len(features) == count and miss(features, target, truth) < 0.1


def test_a_target_that_jumps_or_starts_partly_hidden_is_found_at_once():
    renderer, tracker = scene(target := TARGETS["raised"])
    for frame, truth in enumerate([pose(-0.08), pose(0.1, turn=(0, 0.2, 2))]):
        features = tracker.track(renderer.render([truth], hidden=[frame]), frame / 30, CAMERA)
        assert len(features) == 5 and miss(features, target, truth) < 0.1


def test_a_dim_noisy_blurred_and_unevenly_lit_target_is_found():
    renderer, tracker = scene(target := TARGETS["square"], replace(OPTICS, noise=8, blur=2.0))
    image = renderer.render([pose(x=shift) for shift in (-0.002, 0, 0.002)])
    image = cv2.convertScaleAbs(image * np.linspace(0.15, 0.5, 640))
    assert miss(tracker.track(image, 0.0, CAMERA), target, pose()) < 0.3


def test_four_dots_are_not_picked_out_of_a_field_of_dots():
    image = Renderer(OPTICS, TARGETS["grid"]).render([pose()])
    assert not DotTracker(dots(SQUARE, np.nan), DotSettings()).track(image, 0.0, CAMERA)


@pytest.mark.parametrize("level", [0, 128, 255, None])
def test_blank_and_random_images_give_nothing(level):
    noise = np.random.default_rng(0).integers(256, size=(480, 640)).astype(np.uint8)
    image = noise if level is None else np.full_like(noise, level)
    assert not DotTracker(TARGETS["square"], DotSettings()).track(image, 0.0, CAMERA)
