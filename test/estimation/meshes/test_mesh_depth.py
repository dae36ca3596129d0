"""What depth adds to the mesh estimators, on the simulator's images."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import trimesh
from support.mesh_data import Shot
from support.mesh_scenes import OPTICS, START, WALL, film, part, printed_box, still, with_depth

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.estimation.appearance.depth.term import DepthImage, Surface, visible_surface
from pbvs_ros.estimation.appearance.finding import finder
from pbvs_ros.estimation.appearance.finding.symmetry import SymmetrySearch
from pbvs_ros.estimation.appearance.model import Model, moved
from pbvs_ros.estimation.appearance.rendering.backend import CpuBackend
from pbvs_ros.estimation.appearance.work import advance, finish
from pbvs_ros.geometry import se3

ELSEWHERE = se3.compose(se3.exp_rotation(np.array([-0.4, 0.5, 1.0])), (-0.06, 0.04, 0.45))


def solid(mesh):
    return MeshTarget.of(mesh.vertices, mesh.faces, START)


@cache
def bracket():
    """An L with unequal legs, and a block in its corner at one end: it has no symmetry."""
    box = trimesh.creation.box
    leg = box((0.015, 0.06, 0.04)).apply_translation((0.0375, 0, -0.0275))
    block = box((0.03, 0.025, 0.025)).apply_translation((0.015, 0.0175, -0.02))
    return solid(trimesh.util.concatenate([box((0.09, 0.06, 0.015)), leg, block]))


def with_metres(clip, change):
    (shot,) = clip.frames[0]
    depth = replace(shot.depth, metres=change(shot.depth.metres.copy()))
    return [replace(shot, depth=depth)]


def first_found(estimates):
    return next(index for index, estimate in enumerate(estimates) if estimate)


def search(estimator, views, rate=30.0):
    """The first estimate that these views give, one after another."""
    stamped = (replace(view, stamp=index / rate) for index, view in enumerate(views, 1))
    return next(filter(None, map(estimator.correct, stamped)), None)


def test_the_depth_step_undoes_a_small_motion():
    clip, step = still(printed_box(), START, 1), np.array([2e-3, -1e-3, 3e-3, 0.02, -0.03, 0.02])
    model, pose, pinhole = Model(clip.target), moved(START, step), np.array([800.0, 800, 320, 240])
    seen = CpuBackend(model).render(pose, pinhole, (480, 640))
    image = DepthImage(clip.frames[0][0].depth, np.eye(4))
    system = Surface(visible_surface(model, pose, pinhole, seen), image).equations(pose, 0.02)
    assert np.linalg.solve(system[:, :6], system[:, 6]) == pytest.approx(-step, rel=0.25)


def test_a_part_is_found_with_no_pose_in_slices_and_the_same_way_twice(monkeypatch):
    clip, slices = still(bracket(), ELSEWHERE, 30).starting(None), []
    monkeypatch.setattr(finder, "advance", lambda w, ms: slices.append(ms) or advance(w, ms))
    first, second = clip.play(), clip.play()
    assert 1 < first_found(first) == first_found(second)
    assert max(slices[1 : first_found(first)]) < 1000 / clip.rate
    assert (clip.errors(first)[-1] < 1).all()
    assert (first[-1].base_M_target == second[-1].base_M_target).all()


def test_a_part_that_comes_back_elsewhere_is_found_again():
    here, there = still(bracket(), START, 2), still(bracket(), ELSEWHERE, 40)
    estimates = here.play(frames=here.frames + there.frames)
    assert all(estimates[:2]) and estimates[-1]
    errors = there.errors(estimates[2:])
    assert (errors[np.isfinite(errors)] < 1).all()


@pytest.mark.parametrize("is_printed", [False, True])
def test_a_box_is_turned_as_its_print_says_or_else_as_the_goal_does(is_printed):
    clip, half_turn = still(printed_box(), START, 30), se3.pose((0, 0, 0), (0, 0, 1, 0))
    if not is_printed:
        clip = replace(clip, target=replace(clip.target, texture=None))
    estimator = clip.starting(None).estimator()
    estimator.aim(START @ half_turn)
    expected = START if is_printed else START @ half_turn
    assert se3.separation(clip.play(estimator)[-1].base_M_target, expected)[1] < 0.02


def test_the_goal_turns_a_box_as_the_first_camera_sees_it_though_another_has_the_depth():
    clip, half_turn = still(printed_box(), START, 1), se3.pose((0, 0, 0), (0, 0, 1, 0))
    estimator = replace(clip, target=replace(clip.target, texture=None)).starting(None).estimator()
    estimator.aim(START)
    (view,) = clip.views(clip.frames[0], 0.0)
    opposite = START @ half_turn @ se3.inverse(START)
    estimator.correct(replace(view, base_M_camera=opposite, image=0 * view.image, depth=None))
    estimate = search(estimator, [replace(view, camera_index=1)] * 30)
    assert se3.separation(estimate.base_M_target, START @ half_turn)[1] < 0.02


def test_a_search_outlasts_the_frames_of_a_faster_camera_that_is_covered():
    clip = still(bracket(), ELSEWHERE, 1).starting(None)
    (view,) = clip.views(clip.frames[0], 0.0)
    covered = replace(view, camera_index=1, image=0 * view.image, depth=None)
    estimate = search(clip.estimator(), [view, *[covered] * 4] * 20, 5 * clip.rate)
    assert (clip.errors([estimate]) < 1).all()


def test_the_images_may_change_their_size_during_a_search():
    pinhole = replace(OPTICS, distortion=(0, 0, 0, 0))
    clip = with_depth(film(bracket(), 1, optics=pinhole, start=ELSEWHERE)).starting(None)
    (view,) = clip.views(clip.frames[0], 0.0)
    small = replace(view, camera=view.camera.resized(160, 120), image=view.image[::4, ::4].copy())
    estimate = search(clip.estimator(), [view, small, *[view] * 30])
    assert (clip.errors([estimate]) < 1).all()


def test_a_part_whose_only_mark_is_out_of_sight_is_not_given_an_orientation():
    box = trimesh.creation.box
    key = box((0.02, 0.02, 0.008)).apply_translation((0.02, 0.01, 0.029))
    clip = still(solid(trimesh.util.concatenate([box((0.1, 0.07, 0.05)), key])), START, 30)
    estimator = clip.starting(None).estimator()
    assert not any(clip.play(estimator))
    assert "180° away fits as well" in estimator.seen
    assert clip.play(frames=clip.frames[:1])[0]


@pytest.mark.parametrize("distance", [0.3, WALL], ids=["nearer", "farther"])
def test_a_picture_of_the_part_is_not_the_part(distance):
    clip = still(part(), START, 1)
    flat, estimator = with_metres(clip, lambda metres: 0 * metres + distance), clip.estimator()
    assert clip.play(estimator, [flat]) == [None]
    assert clip.play(frames=[clip.frames[0], flat])[1] is None or distance < WALL


@pytest.mark.parametrize("hole", [0, np.nan])
def test_a_part_that_depth_misses_is_followed_by_its_image(hole):
    clip = still(part(), START, 3)
    blind = with_metres(clip, lambda metres: 0 * metres + hole)
    frames = [blind, [Shot(blind[0].image)], clip.frames[0]]
    assert (clip.errors(clip.play(frames=frames)) < 1).all()


def test_what_depth_shows_to_be_hidden_widens_the_covariance():
    def cover(metres):
        metres[:, :112] = 0.3
        return metres

    clip = still(part(), START, 1)
    clear, hidden = (clip.play(frames=[f])[0] for f in (clip.frames[0], with_metres(clip, cover)))
    assert np.trace(hidden.covariance[3:6, 3:6]) > 1.5 * np.trace(clear.covariance[3:6, 3:6])


def test_with_neither_a_pose_nor_depth_it_says_so():
    clip = still(part(), START, 1).without("depth").starting(None)
    assert clip.play(estimator := clip.estimator()) == [None]
    assert "initial_pose" in estimator.seen


@pytest.mark.parametrize(("sides", "count"), [((1, 1, 1), 24), ((1, 1, 2), 8), ((1, 2, 3), 4)])
def test_a_boxs_symmetries_are_counted(sides, count):
    search = SymmetrySearch(Model(solid(trimesh.creation.box(sides))))
    assert len(finish(search.find_all()).exact) == count
