"""The filter of a detector's poses, without an arm."""

import numpy as np
import pytest
from support.detector import Flaws
from support.detector_loop import PART

from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError
from pbvs_ros.estimation import Setup, View, create_estimator
from pbvs_ros.geometry import se3
from pbvs_ros.vision.detections import Detection

POSE = se3.pose((0.05, -0.02, 0.5), (0.1, 0.2, 0.3, 0.9))
HALF_TURN = se3.pose((0, 0, 0), (0, 0, 1, 0))


def estimates(poses, rate=4.0, name="iaekf", estimator=None, **more):
    """Each of `poses` is one pose, or a list of candidates."""
    estimator = estimator or create_estimator(name, Setup(PART, Cell()))
    candidates = ([Detection(p, **more) for p in np.reshape(item, (-1, 4, 4))] for item in poses)
    return [
        estimator.correct(View.of_detections(index / rate, tuple(items), np.eye(4)))
        for index, items in enumerate(candidates)
    ]


def spoiled(truths, seed=0, **flaws):
    random = np.random.default_rng(seed)
    return [Flaws(**flaws).spoil(truth, random) for truth in truths]


def errors(results, truth=POSE):
    return np.array([se3.minus(e.base_M_target, truth) for e in results if e])


def test_noise_is_measured_and_the_covariance_is_honest():
    scores = []
    for seed in range(8):
        estimator = create_estimator("iaekf", Setup(PART, Cell()))
        poses = spoiled([POSE] * 80, seed, metres=0.004, degrees=0.3, outliers=0.1, flips=0.2)
        results = [e for e in estimates(poses, estimator=estimator)[20:] if e]
        assert estimator.noise == pytest.approx((0.004, np.radians(0.3)), rel=0.35)
        assert len(results) > 45 and np.abs(errors(results)[-10:, :3]).max() < 0.0025
        pairs = zip(errors(results), results, strict=True)
        scores += [error @ np.linalg.solve(e.covariance[:6, :6], error) for error, e in pairs]
    assert 3 < np.mean(scores) < 9


def test_noise_that_grows_is_noticed():
    poses = spoiled([POSE] * 100, metres=0.0005) + spoiled([POSE] * 80, 1, metres=0.005)
    assert sum(map(bool, estimates(poses, 30)[-40:])) > 32


def test_a_given_covariance_is_used_unless_it_is_far_too_small():
    def deviation(claimed):
        given = (claimed**2 * np.eye(3), None)
        last = estimates(spoiled([POSE] * 100, outliers=0), covariances=given)[-1]
        return np.sqrt(last.covariance[0, 0])

    assert deviation(0.01) == pytest.approx(0.001, rel=0.15)
    assert deviation(0.00001) > 0.00015


@pytest.mark.parametrize("rate", [2.0, 30.0])
def test_a_repeated_outlier_is_refused_and_a_lasting_move_is_followed(rate):
    moved = se3.plus(POSE, np.array([0.04, 0, 0, 0, 0, 0]))
    truths = [POSE] * 40 + [moved] * 2 + [POSE] * 10 + [moved] * 20
    results = estimates(spoiled(truths, outliers=0), rate)
    assert results[40] is results[41] is None
    assert np.abs(errors(results[30:52])[:, :3]).max() < 0.002
    assert np.abs(errors(results[-5:], moved)[:, :3]).max() < 0.005


def test_a_belt_is_followed_and_its_speed_found():
    truths = [se3.pose((0.08 * max(k / 4 - 5, 0), 0, 0)) @ POSE for k in range(70)]
    last = next(filter(None, estimates(spoiled(truths))[::-1]))
    assert np.allclose(last.velocity, (0.08, 0, 0, 0, 0, 0), atol=0.005)


def test_a_run_of_flips_is_ridden_out_and_a_flipped_start_is_never_given():
    truths = [POSE @ HALF_TURN] * 2 + [POSE] * 30 + [POSE @ HALF_TURN] * 20 + [POSE] * 5
    results = estimates(spoiled(truths, outliers=0))
    assert sum(map(bool, results)) > 45 and np.abs(errors(results)[:, 3:]).max() < 0.05


def test_of_two_alike_the_one_that_was_taken_is_kept():
    other = se3.pose((0.1, 0, 0)) @ POSE
    ours, theirs = (spoiled([pose] * 30, outliers=0) for pose in (POSE, other))
    pairs = [pair[:: 1 if k < 1 else -1] for k, pair in enumerate(zip(ours, theirs, strict=True))]
    assert np.abs(errors(estimates(pairs))[:, :3]).max() < 0.01


def test_a_point_has_no_orientation():
    last = estimates([se3.pose((0, 0, 0.5))] * 5, has_orientation=False)[-1]
    assert not last.has_orientation and last.covariance[3, 3] > 100 > last.covariance[0, 0]


def test_each_estimators_name_means_its_own_kind_of_filter():
    poses = spoiled([POSE] * 60, outliers=0)
    spreads = [errors(estimates(poses, 30, n))[30:, :3].std() for n in ("iaekf", "ekf", "epnp")]
    assert spreads == sorted(spreads) and spreads[2] == pytest.approx(0.002, rel=0.2)
    with pytest.raises(InputError, match="iaekf"):
        estimates(poses, name="vvs_wls")
