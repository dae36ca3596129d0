"""Real parts are found and absent ones are not, on one set of defaults."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import trimesh
from support import mesh_absent, mesh_recordings
from support.cells import needs_visp
from support.mesh_data import Clip
from support.mesh_scenes import film, part, ribbed_block
from support.patterns import needs_data

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.sim.scenario import Optics


@pytest.mark.parametrize("ribs", [12, 20, 30])
def test_a_ribbed_block_is_found_and_followed(ribs):
    clip = film(ribbed_block(ribs), 3, optics=Optics(distortion=(0, 0, 0, 0)))
    assert (clip.errors(clip.play()) < 2).all()


def test_a_part_that_differs_from_its_ground_only_in_colour_is_found():
    clip = film(part(), 1)
    grey = clip.frames[0][0].astype(float)[..., None] - 128
    colour = np.rint(128 + grey * (0, -0.299, 0.587)).astype(np.uint8)
    assert np.ptp(cv2.cvtColor(colour, cv2.COLOR_BGR2GRAY)) <= 2
    assert (clip.errors(clip.play(frames=[[colour]])) < 2).all()


@pytest.mark.parametrize(("offset", "is_found"), [(0.005, True), (0.03, False)])
def test_a_square_is_a_cubes_face_only_where_the_cube_was_said_to_be(offset, is_found):
    cube, image = trimesh.creation.box((0.08, 0.08, 0.08)), np.full((480, 640), 200, np.uint8)
    image[180:300, 260:380] = 40
    target = MeshTarget.of(cube.vertices, cube.faces, se3.pose((offset, 0, 0.44)))
    clip = Clip(target, [Camera(640, 480, 600, 600, 319.5, 239.5)], [[image]])
    assert bool(clip.play(estimator := clip.estimator())[0]) == is_found
    assert ("a flat shape" in estimator.seen) != is_found


@needs_data
def test_the_kitchen_holds_no_cube():
    clip = mesh_recordings.kitchen()
    for each in (clip, clip.without("depth"), clip.without("depth", "colour"), clip.starting(None)):
        assert not any(each.play(estimator := each.estimator(), each.frames[:20]))
        assert estimator.seen


@needs_data
@needs_visp
@pytest.mark.parametrize(
    "scene", ["desk", "chessboard", pytest.param("tags", marks=pytest.mark.slow)]
)
def test_absent_shapes_are_not_found_in_clutter(scene):
    random = np.random.default_rng(0)
    for _ in range(5):
        assert mesh_absent.trial(scene, random, 1)[1].without("depth").play() == [None]


@needs_data
def test_the_dragons_are_followed_without_depth():
    desk, red = mesh_recordings.desk("dragon").without("depth"), mesh_recordings.video("dragon")
    assert all(red.play(frames=red.frames[:10]))
    errors = mesh_recordings.scatter(desk, desk.play())
    assert len(errors) >= 90
    assert (np.median(errors, axis=0) < (5, 3)).all()


@needs_data
@pytest.mark.parametrize("name", ["cube", "dragon"])
def test_objects_on_a_desk_are_found_by_depth_and_stand_still(name):
    clip = mesh_recordings.desk(name)
    estimates = clip.starting(None).play()
    assert all(estimates[30:])
    assert clip.errors(estimates)[-1, 0] < 15
    assert (np.median(mesh_recordings.scatter(clip, estimates), axis=0) < (5, 2)).all()


@needs_data
def test_a_mug_does_not_turn_the_cube_behind_it():
    clip = mesh_recordings.video("cube")
    rough = se3.pose((0.065, 0.022, 0.421), (0.058, -0.044, 0.997, 0.004))  # model-labelled
    estimates = replace(clip, frames=clip.frames[460:660]).starting(rough).play()
    turns = mesh_recordings.turns_behind_the_mug(estimates, first=460)
    assert len(turns) >= 50
    assert max(turns) < 5
