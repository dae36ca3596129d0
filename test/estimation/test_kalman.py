"""The options of the Kalman family, its covariance, and several cameras in one filter."""

from dataclasses import replace

import numpy as np
import pytest
from support.scenes import RAISED, SCATTER, SQUARE, assert_near, dots, pose, view

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.polyhedron import Polyhedron
from pbvs_ros.estimation import Setup, create_estimator
from pbvs_ros.estimation.kalman.motion_model import white_acceleration
from pbvs_ros.estimation.kalman.windowed_noise import fading
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.geometry import se3
from pbvs_ros.vision.features import Features

TRUTH = pose(0.02, -0.01, 0.45, (0.4, -0.2, 0.5))
VELOCITY = np.array([0.03, -0.02, 0.02, 0.1, 0.05, -0.3])
SIDE = TRUTH @ se3.inverse(pose(z=0.6, turn=(0, 0.8, 0)))
FRONT = TRUTH @ se3.inverse(pose(z=0.6, turn=(-0.7, 0, 0)))


def make_setup(target, **settings):
    return Setup(target, Cell(filter=FilterSettings(**settings)))


@pytest.mark.parametrize("name", ["iaekf", "ekf"])
@pytest.mark.parametrize(
    "settings",
    [
        {"orientation": "quaternion"},
        {"orientation": "roll_pitch_yaw"},
        {"update": "printed"},
        {"adaptation": "printed"},
        {"features": "segments"},
        {"features": "mixed", "orientation": "quaternion"},
        {"recover": False, "settled": 0},
    ],
    ids=str,
)
def test_each_option_follows_a_target_through_a_full_turn(name, settings):
    target = Polyhedron(np.vstack([SQUARE, RAISED[-2:]]), [[0, 1, 2, 3]])
    estimator, random = (
        create_estimator(name, make_setup(target, **settings)),
        np.random.default_rng(0),
    )
    for frame in range(200):
        spin = pose(z=0, turn=(0, 0, frame / 30))
        truth = pose(0.05 * np.sin(frame / 40), turn=(0.3, 0.1, 0)) @ spin
        estimate = estimator.correct(view(target, frame / 30, truth, random))
        assert_near(estimate.base_M_target, truth, 1.5, 0.6)


def test_the_printed_update_forgets_the_prior():
    estimators = [
        create_estimator(n, make_setup(dots(RAISED), update="printed", iterations=100, settled=0))
        for n in ("iekf", "epnp")
    ]
    random = np.random.default_rng(0)
    for frame in range(5):
        seen = view(dots(RAISED), frame / 30, TRUTH, random, 0.3)
        poses = [estimator.correct(seen).base_M_target for estimator in estimators]
    assert_near(*poses, 0.01, 0.005)


def test_fading_memory_rises_from_nothing_to_one():
    assert fading(5, 5) == 0 and fading(10, 2) == pytest.approx(0.72) and fading(10**6, 5) > 0.999


@pytest.mark.parametrize("noise", [0.05, 0.5])
@pytest.mark.parametrize("density", [(1e-5, 1e-4), (1e-3, 1e-2), None])
def test_the_default_covariance_is_honest(noise, density):
    """On random accelerations of any strength, and on a smooth sway, with no tuning."""
    target, scores = dots(SCATTER), []
    for seed in range(4):
        random, estimator = np.random.default_rng(seed), create_estimator("iaekf", Setup(target))
        truth, velocity = TRUTH, np.zeros(6)
        for frame in range(130):
            kick = np.append(np.zeros(6), VELOCITY * np.cos(frame / 15) / 15)
            if density:
                kick = random.multivariate_normal(
                    np.zeros(12), white_acceleration(np.array(density), 1 / 30)
                )
            truth, velocity = se3.plus(truth, velocity / 30 + kick[:6]), velocity + kick[6:]
            camera = pose(*(truth[:3, 3] - TRUTH[:3, 3]))
            estimate = estimator.correct(view(target, frame / 30, truth, random, noise, camera))
            error = se3.minus(truth, estimate.base_M_target)
            if frame >= 30:
                scores.append(error @ np.linalg.solve(estimate.covariance[:6, :6], error))
    assert 3 < np.mean(scores) < 12


def test_a_sudden_reversal_leaves_no_lag():
    target, random = dots(SCATTER), np.random.default_rng(0)
    estimator = create_estimator("iaekf", Setup(target))
    for frame in range(120):
        truth = se3.plus(TRUTH, 3 * VELOCITY * (abs(frame % 60 - 30) / 30 - 0.5))
        estimate = estimator.correct(view(target, frame / 30, truth, random))
        assert_near(estimate.base_M_target, truth, 1.0, 0.5)
        if frame == 96:
            assert np.allclose(estimate.velocity, 3 * VELOCITY, atol=np.repeat([0.03, 0.2], 3))


def test_a_rough_start_400_mm_off_on_each_axis_is_corrected():
    estimator = create_estimator("iaekf", Setup(target := dots(RAISED)))
    estimator.restart(se3.plus(TRUTH, np.array([0.4, 0.4, 0.4, 0, 0, 0])))
    estimate = estimator.correct(view(target, 0, TRUTH, np.random.default_rng(0)))
    assert_near(estimate.base_M_target, TRUTH, 1, 0.4)


def truth_at(time):
    return se3.plus(TRUTH, np.sin(time) * VELOCITY)


def streams(target, cameras, duration=2.0, noise=0.2):
    """Unsynchronised views in order of exposure."""
    random = np.random.default_rng(0)
    times = [
        (t, i)
        for i in range(len(cameras))
        for t in np.arange(0.011 * i, duration, 1 / (30 - 6 * i))
    ]
    return [
        view(target, t, truth_at(t), random, noise, cameras[i], index=i) for t, i in sorted(times)
    ]


def test_the_order_of_arrival_does_not_matter():
    views = streams(target := dots(SCATTER), [np.eye(4), SIDE, FRONT])
    delays = (0.0, 0.12, 0.05)
    finals = []
    for order in (views, sorted(views, key=lambda v: v.stamp + delays[v.camera_index])):
        estimator = create_estimator("iekf", Setup(target, Cell(cameras=("a", "b", "c"))))
        estimates = [estimator.correct(seen) for seen in order]
        assert (np.diff([estimate.stamp for estimate in estimates]) >= 0).all()
        finals.append(estimates[-1])
    assert finals[0].stamp == finals[1].stamp
    assert np.allclose(finals[0].base_M_target, finals[1].base_M_target, atol=1e-7)
    assert np.allclose(finals[0].covariance, finals[1].covariance, atol=1e-9)


def errors(estimator, views):
    estimates = [
        estimate for seen in views if (estimate := estimator.correct(seen)) and estimate.stamp > 1
    ]
    return np.array([se3.separation(e.base_M_target, truth_at(e.stamp)) for e in estimates])


def test_a_second_camera_helps_and_a_badly_mounted_one_does_no_harm():
    target = dots(SQUARE)
    one, two = (streams(target, cameras, 12.0) for cameras in ([np.eye(4)], [np.eye(4), SIDE]))
    wrong = pose(0.005, -0.004, 0, (0, 0.01, 0)) @ SIDE
    bad = [replace(seen, base_M_camera=wrong) if seen.camera_index else seen for seen in two]
    alone, helped, misled = (
        errors(create_estimator("iaekf", Setup(target)), v).mean(axis=0) for v in (one, two, bad)
    )
    assert (helped < 0.8 * alone).all() and (misled < 2 * alone).all()


def test_two_features_from_each_of_two_cameras_keep_the_pose():
    views = streams(target := dots(SCATTER), [np.eye(4), SIDE])
    for index, seen in enumerate(views[20:], 20):
        ids = np.array([0, 2] if seen.camera_index else [1, 4])
        views[index] = replace(seen, features=Features(ids, seen.features.pixels[ids]))
    found = errors(create_estimator("iaekf", Setup(target)), views)
    assert len(found) > 50 and (found.max(axis=0) < (0.001, 0.01)).all()


def test_the_budget_holds_whatever_the_cameras_and_avoids_a_covered_one():
    observer = Observer(make_setup(target := dots(SCATTER), budget=6))
    for seen in streams(target, [np.eye(4), SIDE, FRONT], 3.0):
        wanted = observer.wanted(seen.camera_index, seen.stamp)
        ids = np.arange(6) if wanted is None else wanted
        ids = ids[:0] if seen.camera_index == 0 and seen.stamp > 1.5 else ids
        observer.observe(replace(seen, features=Features(ids, seen.features.pixels[ids])))
        if 0.5 < seen.stamp < 1.5 or 1.8 < seen.stamp < 2.3:
            counts = [len(observer.wanted(index, seen.stamp)) for index in range(3)]
            assert sum(counts) == 6 and (counts[0] == 0 or seen.stamp < 1.5)
    assert_near(observer.estimate.base_M_target, truth_at(seen.stamp), 1, 0.5)
