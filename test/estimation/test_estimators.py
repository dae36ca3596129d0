"""The contract that every estimator of known points keeps, and what the filters add to it."""

import numpy as np
import pytest
from support.cells import FEATURE_ESTIMATORS
from support.scenes import RAISED, SCATTER, SQUARE, assert_near, dots, pose, view

from pbvs_ros.errors import InputError
from pbvs_ros.estimation import Setup, create_estimator
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.estimation.single_frame.posit import posit
from pbvs_ros.geometry import planar, se3

FILTERS = ["iaekf", "ekf", "aekf", "iekf"]
every = pytest.mark.parametrize("name", FEATURE_ESTIMATORS)
filters = pytest.mark.parametrize("name", FILTERS)
TRUTH = pose(0.02, -0.01, 0.45, (0.4, -0.2, 0.5))


@pytest.fixture
def random():
    return np.random.default_rng(3)


def settled(name, target, random, truth=TRUTH):
    estimator = create_estimator(name, Setup(target))
    for frame in range(30):
        estimator.correct(view(target, frame / 30 - 1, truth, random))
    return estimator


@every
@pytest.mark.parametrize("points", [SQUARE, RAISED])
def test_a_still_target_stays_still_under_a_fast_camera(name, points, random):
    if name == "epipolar_pf":  # test_epipolar.py runs the same motion with wider bounds
        pytest.skip("with no model, no command and no camera pose, the depths are not yet known")
    estimator = create_estimator(name, Setup(target := dots(points)))
    for stamp in np.cumsum(random.uniform(0.01, 0.08, 60)):
        camera = pose(0.08 * np.sin(9 * stamp), 0, 0, (0, 0, np.sin(7 * stamp)))
        estimate = estimator.correct(view(target, stamp, TRUTH, random, base_M_camera=camera))
        assert estimate.stamp == stamp
        assert_near(estimate.base_M_target, TRUTH, 1.0, 0.4)
        assert np.linalg.eigvalsh(estimate.covariance).min() > 0
    assert np.linalg.norm(estimate.velocity[:3]) < 0.02


@every
def test_velocity_is_found_at_uneven_intervals(name, random):
    estimator = create_estimator(name, Setup(target := dots(SCATTER)))
    velocity = np.array([0.03, -0.02, 0.04, 0.1, 0.05, -0.3])
    estimates = [
        estimator.correct(view(target, stamp, se3.plus(TRUTH, stamp * velocity), random, 0.05))
        for stamp in np.cumsum(random.uniform(0.005, 0.07, 60))
    ]
    assert np.allclose(np.mean([e.velocity for e in estimates[30:]], axis=0), velocity, atol=0.005)


@every
def test_too_little_gives_no_pose_and_does_no_harm(name, random):
    estimator = create_estimator(name, Setup(target := dots(SCATTER)))
    for ids in ([], [0], [0, 1, 2]):
        assert estimator.correct(view(target, 0.0, TRUTH, random, ids=ids)) is None
    assert estimator.correct(view(target, 0.1, TRUTH, random, noise=np.nan)) is None
    assert_near(estimator.correct(view(target, 0.2, TRUTH, random)).base_M_target, TRUTH, 1.0, 0.4)
    assert estimator.correct(view(target, 0.3, TRUTH, random, ids=[])) is None


@every
@pytest.mark.parametrize("points", [SCATTER, RAISED])
def test_an_outlier_is_left_out(name, points, random):
    estimator = settled(name, target := dots(points), random)
    for frame in range(12):
        seen = view(target, frame / 30, TRUTH, random)
        seen.features.pixels[frame % 6] += (8, -5)
        assert_near(estimator.correct(seen).base_M_target, TRUTH, 1.2, 0.5)


@every
def test_a_target_that_was_moved_is_found_again_at_once(name, random):
    estimator = settled(name, target := dots(RAISED), random)
    moved = pose(-0.05, 0, 0.6, (-0.5, 0, 2.5))
    assert_near(estimator.correct(view(target, 0.0, moved, random)).base_M_target, moved, 2.0, 0.5)


@filters
def test_filters_go_on_with_three_of_four_dots(name, random):
    estimator = settled(name, target := dots(SQUARE), random)
    for frame in range(40):
        truth = se3.plus(TRUTH, np.array([0.0005 * frame, 0, 0, 0, 0, 0]))
        seen = view(target, frame / 30, truth, random, ids=[0, 1, 3] if frame > 3 else None)
        seen.features.pixels[2] += 12 * (frame <= 3)
        assert_near(estimator.correct(seen).base_M_target, truth, 2.0, 0.8)


@filters
def test_filters_leave_the_wrong_pose_of_a_flat_target(name, random):
    target, truth = dots(SQUARE), pose(z=2.0, turn=(0.4, 0, 0))
    estimator = create_estimator(name, Setup(target))
    estimator.correct(
        view(target, 0.0, planar.mirrored(truth, target.centre, target.normal), random)
    )
    for frame in range(1, 30):
        estimate = estimator.correct(view(target, frame / 30, truth, random))
    assert_near(estimate.base_M_target, truth, 15, 2)


@every
def test_a_far_flat_target_does_not_flip_with_the_noise(name, random):
    target, truth = dots(SQUARE), pose(z=2.5, turn=(0.5, 0, 0))
    estimator = create_estimator(name, Setup(target))
    estimator.correct(view(target, 0.0, truth, random, 0.0))
    for frame in range(1, 150):
        estimate = estimator.correct(view(target, frame / 30, truth, random, 0.3))
        assert_near(estimate.base_M_target, truth, 90, 12)


def test_the_default_filter_is_quieter_than_single_frames(random):
    errors = {}
    for name in ("iaekf", "epnp"):
        estimator = create_estimator(name, Setup(target := dots(SQUARE)))
        poses = [
            estimator.correct(view(target, k / 30, TRUTH, random, 0.3)).base_M_target
            for k in range(240)
        ]
        errors[name] = np.mean([se3.separation(found, TRUTH) for found in poses[120:]], axis=0)
    assert (errors["iaekf"] < 0.6 * errors["epnp"]).all()


def test_the_observer_coasts_briefly_and_restarts_when_time_jumps_back(random):
    observer = Observer(Setup(target := dots(SQUARE)))
    observer.observe(view(target, 100.0, TRUTH, random))
    assert observer.expected(100.2, np.eye(4)) is not None
    assert observer.expected(100.5, np.eye(4)) is None
    assert_near(observer.observe(view(target, 1.0, pose(), random)).base_M_target, pose(), 1, 1)


def test_an_unknown_estimator_gets_a_suggestion():
    with pytest.raises(InputError, match='Did you mean "iaekf"'):
        create_estimator("iaekff", Setup(dots(SQUARE)))


@pytest.mark.parametrize("points", [RAISED, RAISED[:4], SQUARE, SCATTER])
@pytest.mark.parametrize("truth", [TRUTH, pose(0.15, 0.1, 0.5, (-0.7, 0.3, 3.0))])
def test_posit_alone_is_exact_on_points_without_noise(points, truth, random):
    fits = posit(view(dots(points), 0, truth, random, 0.0).sighting(dots(points)))
    assert_near(fits[0].camera_M_target, truth, 0.01, 0.01)
