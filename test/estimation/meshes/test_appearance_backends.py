"""The rasteriser against the simulator's ray caster, and OpenGL against the CPU."""

from dataclasses import replace

import numpy as np
import pytest
from support.mesh_scenes import START, film, part, printed_box

from pbvs_ros.errors import InputError
from pbvs_ros.estimation.appearance.descent import descend, marginalise
from pbvs_ros.estimation.appearance.model import Model, moved
from pbvs_ros.estimation.appearance.rendering.backend import CpuBackend, create_backend
from pbvs_ros.estimation.appearance.roi import TrackedCamera
from pbvs_ros.geometry import se3
from pbvs_ros.sim.ray_caster import cast

PINHOLE, SHAPE = np.array([800.0, 790, 70.3, 90.8]), (200, 230)


def opengl(model):
    try:
        return create_backend("opengl", model)
    except InputError as error:
        pytest.skip(str(error))


def first_roi(clip, backend_for=CpuBackend):
    model = Model(clip.target)
    camera = TrackedCamera(clip.cameras[0], model, backend_for(model), None)
    return camera.crop(clip.views(clip.frames[0], 0)[0], START, 30)


def test_the_rasteriser_sees_what_rays_meet():
    model, (v, u) = Model(part()), np.indices(SHAPE).reshape(2, -1)
    rays = (np.column_stack([u, v]) - PINHOLE[2:]) / PINHOLE[:2]
    met = cast(se3.transform(START, model.vertices), model.faces, rays)[0]
    assert (met >= 0).mean() > 0.2
    assert (CpuBackend(model).render(START, PINHOLE, SHAPE).ravel() != met).mean() < 1e-4


def test_the_photometric_step_undoes_a_small_motion():
    roi = first_roi(film(printed_box(), 1))
    patches = roi.learned_template(START, np.eye(6)).levels[-1]
    step = np.array([1e-4, -5e-5, 1e-4, 1e-3, -2e-3, 1e-3])
    system, matched, inside = roi.compare(patches, moved(START, step), 1.0)
    assert matched > 0.9 * inside > 50
    assert np.linalg.solve(system[:, :6], system[:, 6]) == pytest.approx(-step, rel=0.25)


def test_descent_solves_and_moves():
    rows = np.random.default_rng(0).normal(size=(9, 7))
    system = rows[:, :6].T @ rows
    pose, step, _ = descend(system, 2.0, 0.5, START)
    assert (system[:, :6] + np.diag([2] * 3 + [0.5] * 3)) @ step == pytest.approx(system[:, 6])
    assert pose == pytest.approx(moved(START, step))


def test_a_shared_doubt_adds_to_the_covariance_and_leaves_the_step():
    rows, root = np.random.default_rng(0).normal(size=(2, 9, 7))
    system, doubt = rows[:, :6].T @ rows, root[:, :6].T @ root[:, :6]
    covariance = np.linalg.inv(system[:, :6])
    step = covariance @ system[:, 6]
    marginalise(system, doubt)
    assert np.linalg.inv(system[:, :6]) == pytest.approx(covariance + doubt)
    assert system[:, :6] @ step == pytest.approx(system[:, 6])


@pytest.mark.parametrize("xyz", [(0.02, 0.01, 0.4), (0.02, 0, 0.025)], ids=["far", "straddling"])
def test_opengl_renders_the_same_faces(xyz):
    model, pose = Model(part()), se3.compose(START[:3, :3], xyz)
    ours, theirs = (b.render(pose, PINHOLE, SHAPE) for b in (CpuBackend(model), opengl(model)))
    assert (ours >= 0).any()
    assert (ours != theirs).mean() < 1e-3


def test_opengl_reduces_to_the_same_equations():
    clip, pose = film(printed_box(), 1), moved(START, np.full(6, 2e-4))
    cpu, device = first_roi(clip), first_roi(clip, opengl)
    for patches in cpu.learned_template(START, np.eye(6)).levels:
        ours, theirs = cpu.compare(patches, pose, 1.0), device.compare(patches, pose, 1.0)
        assert theirs[1:] == ours[1:]
        assert (np.abs(theirs[0] - ours[0]) < 2e-3 * np.abs(ours[0]).max(axis=0)).all()


def test_two_opengl_trackers_follow_the_same_path_as_the_cpu():
    opengl(Model(part()))
    clips = [film(target, 5, cameras=2) for target in (part(), printed_box())]
    estimators = [clip.estimator(backend="opengl") for clip in clips]
    for clip, estimator in zip(clips, estimators, strict=True):
        reference = replace(clip, truths=[estimate.base_M_target for estimate in clip.play()])
        assert reference.errors(clip.play(estimator)).max() < 0.05
