"""The mesh estimators, on the simulator's images."""

import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
import trimesh
from support.cells import ROOT
from support.mesh_scenes import OPTICS, START, VELOCITY, film, part, pebble, printed_box

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.estimation import Setup, create_estimator
from pbvs_ros.estimation.appearance.images.noise import ImageNoise
from pbvs_ros.estimation.appearance.pose_filter import CALM, PoseFilter
from pbvs_ros.estimation.kalman.motion_model import white_acceleration
from pbvs_ros.experiments import appearance
from pbvs_ros.geometry import se3

ROUGH = np.concatenate([0.02 * np.array([0.6, -0.48, 0.64]), np.radians([6, 4.8, -6.4])])


def jack(cameras):
    return film(part(), 20, cameras)


def assert_within(clip, estimates, millimetres, degrees):
    assert (clip.errors(estimates).max(axis=0) < (millimetres, degrees)).all()


@pytest.mark.parametrize("name", ["vvs_wls", "vvs_hybrid"])
def test_a_plain_part_is_found_from_a_rough_pose_and_followed(name):
    clip = replace(jack(2), target=replace(part(), initial_pose=se3.plus(START, ROUGH)))
    estimates = clip.play(clip.estimator(name))
    assert_within(clip, estimates, 0.3, 0.4)
    assert estimates[-1].velocity == pytest.approx(VELOCITY, rel=0.15)
    for estimate, truth in zip(estimates, clip.truths, strict=True):
        error = se3.minus(estimate.base_M_target, truth)
        assert error @ np.linalg.solve(estimate.covariance[:6, :6], error) < 17
        assert np.sqrt(np.diag(estimate.covariance)[:3]).max() < 0.001


def test_one_camera_is_least_sure_of_depth():
    estimates = jack(1).play()
    assert_within(jack(1), estimates, 1.2, 0.4)
    assert np.diag(estimates[-1].covariance)[:3].argmax() == 2


@pytest.mark.parametrize("name", ["vvs_wls", "vvs_hybrid"])
@pytest.mark.parametrize("is_covered", [False, True])
def test_unsynchronised_cameras_share_one_state(name, is_covered):
    clip, estimates = jack(2), []
    estimator = clip.estimator(name)
    for index, (left, right) in enumerate(clip.frames):
        views = clip.views([left, right * (not is_covered)], index / clip.rate)
        estimates.append(estimator.correct(views[index % 2]))
    errors = clip.errors(estimates)
    assert errors[::2, 0].max() < 1.2
    assert np.isinf(errors[1::2]).all() if is_covered else errors[1::2, 0].max() < 1.2


def test_a_covered_camera_does_not_make_another_lose_a_part_that_is_half_hidden():
    clip = film(part(), 14)
    estimator = clip.estimator()
    for index, (image,) in enumerate(clip.frames):
        image = image.copy()
        if index >= 4:  # in the end, enough shows to keep the part, but not to find it
            image[:, 375:] = 128
        (view,) = clip.views([image], index / clip.rate)
        estimate = estimator.correct(view)
        assert estimate and se3.separation(estimate.base_M_target, clip.truths[index])[0] < 0.002
        covered = replace(view, stamp=view.stamp + 0.01, camera_index=1, image=0 * image)
        assert estimator.correct(covered) is None


def test_it_says_when_the_camera_of_the_initial_pose_is_silent():
    clip = film(part(), 1)
    estimator, (view,) = clip.estimator(), clip.views(clip.frames[0], 0.0)
    assert estimator.correct(replace(view, camera_index=1)) is None
    assert "first camera" in estimator.seen


def test_a_moving_camera_leaves_a_still_target_still():
    clip = jack(1)
    estimator = clip.estimator()
    for index, (images, truth) in enumerate(zip(clip.frames, clip.truths, strict=True)):
        view = clip.views(images, index / clip.rate)[0]
        estimate = estimator.correct(replace(view, base_M_camera=START @ se3.inverse(truth)))
    assert np.less(se3.separation(estimate.base_M_target, START), (0.001, 0.01)).all()
    assert np.less(se3.magnitudes(estimate.velocity), (0.005, 0.05)).all()


def test_a_passing_occluder_and_jumps_of_gain_do_not_carry_the_pose_away():
    clip, random = jack(2), np.random.default_rng(0)
    bar = np.kron(random.integers(255, size=(60, 5)), np.ones((8, 8)))
    frames = [[image.copy() for image in images] for images in clip.frames]
    for index, images in enumerate(frames):
        for camera, image in enumerate(images):
            image[:, 240 + 10 * index : 280 + 10 * index] = bar
            images[camera] = cv2.convertScaleAbs(image, alpha=(1, 0.5, 1.3)[index // 3 % 3])
    assert_within(clip, clip.play(frames=frames), 0.8, 0.8)


def test_a_noisy_camera_counts_for_less():
    clip, random = jack(2), np.random.default_rng(0)
    first = clip.frames[:4]
    frames = [[a, cv2.convertScaleAbs(b + random.normal(0, 12, b.shape))] for a, b in first]
    clean, noisy = clip.play(frames=first)[-1], clip.play(frames=frames)[-1]
    assert np.trace(noisy.covariance[:3, :3]) > 1.3 * np.trace(clean.covariance[:3, :3])
    assert se3.separation(noisy.base_M_target, clip.truths[3])[0] < 0.0005


@pytest.mark.parametrize("sigma", [2, 6])
def test_noise_is_measured_while_the_scene_moves(sigma):
    noise = ImageNoise()
    for (image,) in film(part(), 6, optics=replace(OPTICS, noise=sigma)).frames:
        noise.observe(image)
    assert noise.variance**0.5 == pytest.approx(sigma, rel=0.2)


def test_loss_is_reported_and_the_object_is_found_again():
    clip, empty = jack(1), film(Target(part().points), 6).frames
    estimates = clip.play(frames=clip.frames[:5] + empty + clip.frames[11:])
    assert [index for index, estimate in enumerate(estimates) if not estimate] == [*range(5, 11)]
    assert clip.errors(estimates)[11:, 0].max() < 1.5


def test_clutter_is_not_taken_for_the_object():
    for seed in range(4):
        assert jack(1).play(frames=film(Target(part().points), 1, seed=seed).frames) == [None]


def test_restart_takes_the_users_pose():
    clip = replace(jack(1), target=replace(part(), initial_pose=se3.pose((3, 0, 0.5))))
    estimator = clip.estimator()
    assert clip.play(estimator, clip.frames[:2]) == [None, None]
    estimator.restart(se3.plus(START, -ROUGH))
    assert_within(clip, clip.play(estimator), 1.2, 0.4)


def test_winding_does_not_matter():
    faces = part().faces.copy()
    faces[::3] = faces[::3, ::-1]
    clip = replace(jack(1), target=replace(part(), faces=faces))
    assert clip.errors(clip.play()) == pytest.approx(jack(1).errors(jack(1).play()), abs=0.05)


def test_a_texture_is_used_and_a_wrong_one_is_not():
    clip = film(printed_box(), 8)
    plain = replace(clip, target=replace(clip.target, texture=None))
    wrong = replace(clip, target=printed_box(1))
    assert_within(wrong, wrong.play(), 0.8, 0.4)
    assert clip.errors(clip.play())[:, 0].mean() < 0.7 * plain.errors(plain.play())[:, 0].mean()


def test_a_smooth_part_is_tracked_by_its_outline():
    clip = film(pebble(60), 8)
    assert_within(clip, clip.play(), 1.5, 2.5)


def test_a_plain_part_tumbles_through_edge_on_views():
    clip = film(part(), 40, velocity=np.array([0, 0, 0, 1.4, 0.2, -0.3]))
    assert_within(clip, clip.play(), 4, 3)


def test_a_cylinders_spin_is_reported_as_unknown():
    rod = trimesh.creation.cylinder(0.025, 0.08, sections=96)
    clip = film(MeshTarget.of(rod.vertices, rod.faces, START), 6, cameras=2)
    estimate = clip.play()[-1]
    spreads, axes = np.linalg.eigh(estimate.covariance[3:6, 3:6])
    assert se3.separation(estimate.base_M_target, clip.truths[-1])[0] < 0.0005
    assert abs(axes[:, 2] @ clip.truths[-1][:3, 2]) > 0.99
    assert spreads[2] > 25 * spreads[1]


def test_the_pose_filter_is_a_kalman_filter():
    rows = np.random.default_rng(0).normal(0, 1e-3, (6, 9))
    noise, innovation, pose_filter = rows @ rows.T, rows[:, 0], PoseFilter()
    pose_filter.update(0.0, START, noise)
    state = pose_filter.update(0.05, START, 2 * noise)
    transition = np.eye(12) + 0.1 * np.eye(12, k=6)
    prior = transition @ state.covariance @ transition.T + white_acceleration(CALM, 0.1)
    gain = prior[:, :6] @ np.linalg.inv(prior[:6, :6] + noise)
    estimate = pose_filter.update(0.15, se3.plus(START, innovation), noise)
    change = np.append(se3.minus(estimate.base_M_target, START), estimate.velocity)
    assert change == pytest.approx(gain @ innovation)
    assert estimate.covariance == pytest.approx(prior - gain @ prior[:6])


def test_wrong_setups_are_refused():
    with pytest.raises(InputError, match="kind mesh"):
        create_estimator("vvs_wls", Setup(Target(np.eye(3))))
    with pytest.raises(InputError, match="use vvs_wls"):
        jack(1).estimator("vvs_hybrid")
    with pytest.raises(InputError, match="640×480"):
        jack(1).play(frames=[[np.zeros((10, 10), np.uint8)]])


def test_only_the_constructor_compiles_and_other_estimators_load_nothing():
    script = """
import sys
import pbvs_ros.estimation
assert not [name for name in sys.modules if "appearance" in name or name == "trimesh"]
from support.mesh_scenes import film, printed_box, with_depth
clip = film(printed_box(), 3, cameras=2)
estimator = clip.estimator("vvs_hybrid")
modules = [module for name, module in sys.modules.items() if "appearance" in name]
kernels = [k for module in modules for k in vars(module).values() if hasattr(k, "py_func")]
before = [len(kernel.signatures) for kernel in kernels]
assert all(clip.play(estimator))
deep = with_depth(film(printed_box(), 1)).starting(None)
deep.frames[0][0].colour = deep.frames[0][0].image[..., None].repeat(3, axis=2)
assert deep.play(frames=deep.frames * 30)[-1]
assert before and before == [len(kernel.signatures) for kernel in kernels]
"""
    path = f"import sys; sys.path[:0] = {[str(ROOT), str(ROOT / 'test')]}"
    subprocess.run([sys.executable, "-c", path + script], check=True)


@pytest.mark.parametrize("with_wls", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_plug_reaches_the_jack_and_follows_it(with_wls, monkeypatch):
    if not with_wls:
        monkeypatch.delitem(appearance._PUBLISHED, "vvs_wls")
    claims = appearance.run(seed=1, quick=True).claims
    assert len(claims) == (4 if with_wls else 3)
    assert all(claims.values()), claims
