"""The model-free particle filter on streams of points."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import numpy_particles
from support.cells import ROOT, VISP_IMAGES, needs_visp
from support.scenes import RAISED, SCATTER, SQUARE, assert_near, dots, pose, view

from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.groups.servoing import GoalSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.control.law import straight_twist
from pbvs_ros.errors import InputError, JobError
from pbvs_ros.estimation import Setup, create_estimator
from pbvs_ros.estimation.epipolar import algebra, mode, particles, two_view
from pbvs_ros.estimation.epipolar.algebra import cholesky, displace, invert
from pbvs_ros.estimation.epipolar.filter import ParticleFilter
from pbvs_ros.estimation.epipolar.odometer import chord
from pbvs_ros.estimation.epipolar.two_view import transfer
from pbvs_ros.experiments.particles import NoParticles, run
from pbvs_ros.geometry import se3
from pbvs_ros.recording.replay import open_source, replay

GOAL = pose(0.01, 0, 0.35, (0.2, 0, 0.1))


@pytest.fixture
def random():
    return np.random.default_rng(5)


def create(points, folder=None):
    cell = Cell(goal=GoalSettings(file=str(folder / "cell.goal.yaml") if folder else ""))
    return create_estimator("epipolar_pf", Setup(dots(points), cell))


def teach(estimator, points, random):
    for frame in range(15):
        estimate = estimator.correct(view(dots(points), frame / 30 - 2, GOAL, random, 0.05))
    estimator.teach(estimate.base_M_target)
    return estimate.base_M_target


def servo(estimator, points, goal, truth, random):
    twist = None
    for frame in range(150):
        seen = replace(view(dots(points), frame / 30, truth, random, 0.05), twist=twist)
        wanted = straight_twist(estimator.correct(seen).base_M_target, goal, 1.8)
        twist = se3.saturate(wanted, 0.2, 0.7)
        truth = se3.inverse(se3.plus(np.eye(4), twist / 30)) @ truth
    return truth


@pytest.mark.parametrize(("points", "count"), [(4, 1000), (60, 333)])
def test_the_compiled_cycle_equals_the_numpy_one(points, count):
    ours, cycle, noise = numpy_particles.example(points, count)
    plain = ours.copy()
    results = particles.advance(ours, cycle, noise, 0.37)
    references = numpy_particles.advance(plain, cycle, noise, 0.37)
    for found, wanted in zip(results, references, strict=True):
        assert np.allclose(found, wanted, rtol=1e-6, atol=1e-16)
    assert np.allclose(ours, plain, rtol=1e-9, atol=1e-14)
    assert 20 < len(np.unique(ours[0])) < count


def fly_past(count):
    """What a filter gives as the camera screws along, is jolted, and loses and misplaces points."""
    random, twist = np.random.default_rng(1), np.array([0.08, -0.03, 0.02, 0.05, -0.1, 0.3])
    points = random.uniform(-1, 1, (count, 3)) * (0.2, 0.2, 0.03) + (0, 0, 0.5)
    rays = points[:, :2] / points[:, 2:]
    subject, results = ParticleFilter(rays, np.array([0, 0, 2.0]), False, 600.0, Cell()), []
    for frame in range(30):
        camera = se3.plus(se3.pose((0.01 * (frame > 20), 0, 0)), twist * frame / 30)
        here = se3.transform(se3.inverse(camera), points)
        seen = here[:, :2] / here[:, 2:] + random.normal(0, 0.1 / 600, (count, 2))
        seen[4 + frame :: 7] = np.nan
        seen[10:11] += 0.02 * (frame % 3 == 2)
        assert subject.update(frame / 30, seen, twist)
        results.append((subject.reference_M_camera, subject.covariance, subject.points))
    return [np.array(series) for series in zip(*results, strict=True)]


@pytest.mark.parametrize("count", [4, 40])
def test_the_compiled_update_equals_the_numpy_one(count):
    with numpy_particles.in_numpy():
        references = fly_past(count)
    for found, wanted in zip(fly_past(count), references, strict=True):
        assert np.abs(found - wanted).max() < 1e-7 * np.abs(wanted).max()
    assert not np.allclose(references[2][0], references[2][-1])  # it has triangulated


def test_no_frame_compiles_a_second_form_of_a_kernel(random):
    (estimator := create(SCATTER)).aim(GOAL)
    servo(estimator, SCATTER, GOAL, pose(0.05, -0.04, 0.55), random)
    rays = np.asfortranarray(random.uniform(-0.3, 0.3, (9, 2)), np.float32)
    subject = ParticleFilter(rays, np.array([0, 0, 2]), False, 600, Cell())
    assert all(subject.update(stamp, rays, np.zeros(6, int)) for stamp in (0, 0, 0.1))
    modules = algebra, mode, particles, two_view
    values = [value for module in modules for value in vars(module).values()]
    kernels = [k for k in values if hasattr(k, "py_func") and "epipolar" in k.__module__]
    assert max(len(kernel.signatures) for kernel in kernels) == 1


@pytest.mark.parametrize("function", [invert, cholesky])
def test_a_singular_matrix_is_refused(function):
    with pytest.raises(np.linalg.LinAlgError):
        function(np.ones((6, 6)))


@pytest.mark.parametrize("size", [1e-5, 1.0])
def test_the_chord_of_a_screw_motion(size, random):
    motion = random.normal(0, size, 6)
    assert chord(motion) == pytest.approx(se3.left_jacobian(motion[3:]) @ motion[:3], rel=1e-12)


def test_the_noise_is_white_within_a_cycle_and_between_cycles():
    source = particles.WhiteNoise(1000)
    noises, starts = zip(*(source.draw() for _ in range(200)), strict=True)
    pairs = np.vstack([np.hstack(noises[1:]), np.hstack(noises[:-1])])
    assert pairs @ pairs.T / pairs.shape[1] == pytest.approx(np.eye(12), abs=0.03)
    assert np.sort(starts) == pytest.approx(np.linspace(0, 1, 200), abs=0.1)


def test_with_unknown_depths_the_weight_is_that_of_the_distance_to_the_epipolar_line(random):
    _, cycle, _ = numpy_particles.example(5, 1)
    points, offset, cost = cycle.points.copy(), random.normal(0, 0.02, (6, 1)), np.zeros(1)
    points[:, 6] = 1.0
    particles._add_epipolar_costs(cost, offset, points, cycle.epipole, 1.0)
    camera_M_reference = se3.inverse(displace(np.eye(4), offset[:, 0])) @ se3.pose(cycle.epipole)
    essential = se3.skew(camera_M_reference[:3, 3]) @ camera_M_reference[:3, :3]
    lines = (points[:, :3] - points[:, 3:4] * cycle.epipole) @ essential.T
    distances = ((lines[:, :2] * points[:, 4:6]).sum(axis=1) + lines[:, 2]) / np.hypot(*lines.T[:2])
    assert cost[0] == pytest.approx((distances**2).sum())


def test_the_transfer_jacobians_match_finite_differences(random):
    rays, rho = np.c_[random.uniform(-0.4, 0.4, (5, 2)), np.ones(5)], random.uniform(2, 3, 5)
    camera = pose(0.1, -0.05, 0.04, (0.2, -0.3, 0.9))[None]
    seen, by_pose, by_depth = transfer(camera, rays, rho)
    for axis, step in enumerate(1e-7 * np.eye(6)):
        moved = transfer(displace(camera[0], step)[None], rays, rho)[0]
        assert np.allclose((moved - seen) / 1e-7, by_pose[..., axis], atol=1e-5)
    assert np.allclose((transfer(camera, rays, rho + 1e-7)[0] - seen) / 1e-7, by_depth, atol=1e-5)


@pytest.mark.parametrize("relief", [0.0, 0.15])
def test_depths_and_scale_come_from_the_command(relief, random):
    points = random.uniform(-1, 1, (30, 3)) * (0.25, 0.2, relief) + (0, 0, 0.8)
    points[:, 2] += 0.4 * points[:, 0]
    twist, subject = np.array([0.06, -0.03, 0.02, 0, 0, 0]), None
    for frame in range(90):
        here = points - twist[:3] * frame / 30
        rays = here[:, :2] / here[:, 2:] + random.normal(0, 0.1 / 600, (30, 2))
        subject = subject or ParticleFilter(rays, np.array([0, 0, 1 / 0.3]), False, 600.0, Cell())
        assert subject.update(frame / 30, rays, twist)
    assert np.abs(subject.points - points).max() < 0.015
    assert_near(subject.reference_M_camera, se3.pose(twist[:3] * 89 / 30), 3, 0.2)


@pytest.mark.parametrize("points", [SQUARE, RAISED])
def test_a_camera_that_is_shaken_without_a_command_is_followed(points, random):
    estimator, truth = create(points), pose(0.02, -0.01, 0.45, (0.4, -0.2, 0.5))
    for stamp in np.cumsum(random.uniform(0.01, 0.08, 60)):
        camera = pose(0.08 * np.sin(9 * stamp), 0, 0, (0, 0, np.sin(7 * stamp)))
        estimate = estimator.correct(view(dots(points), stamp, truth, random, base_M_camera=camera))
        assert estimate.stamp == stamp and np.linalg.eigvalsh(estimate.covariance).min() > 0
        assert_near(estimate.base_M_target, truth, 4, 3)
    assert np.linalg.norm(estimate.velocity[:3]) < 0.02


def test_the_cameras_pose_in_the_base_only_expresses_the_result(random):
    honest, misled = create(SCATTER), create(SCATTER)
    for frame in range(20):
        seen = view(dots(SCATTER), frame / 30, pose(0.003 * frame), random)
        lie = pose(*random.normal(size=3), random.normal(size=3))
        told = misled.correct(replace(seen, base_M_camera=lie)).base_M_target
        assert np.allclose(told, lie @ honest.correct(seen).base_M_target)


def test_a_taught_view_is_reached_though_the_model_is_wrong_and_the_process_new(tmp_path, random):
    real = 1.15 * SCATTER + 0.1 * (RAISED - SCATTER)
    goal = teach(create(SCATTER, tmp_path), real, random)
    start = pose(0.05, -0.04, 0.55, (-0.3, 0.3, 1.2))
    (later := create(SCATTER, tmp_path)).aim(goal)
    assert_near(servo(later, real, goal, start, random), GOAL, 0.5, 0.2)
    (later := create(SCATTER, tmp_path)).aim(other := pose(z=0.5))
    assert_near(servo(later, SCATTER, other, start, random), other, 0.5, 0.2)


def test_points_that_were_not_in_the_taught_view_carry_the_frame_on(random):
    grid = dots([(x, y, 0) for x in np.linspace(-0.1, 0.1, 8) for y in (-0.05, 0, 0.05)])
    estimator = create(grid.points)
    estimator.teach(estimator.correct(view(grid, 0, pose(), random, ids=range(12))).base_M_target)
    for frame, first in enumerate([*range(13), *range(12, -1, -1)], 1):
        truth = pose(-0.002 * first)
        seen = view(grid, frame / 30, truth, random, ids=range(first, first + 12))
        assert_near(estimator.correct(seen).base_M_target, truth, 5, 3)


def test_points_on_a_line_or_in_one_place_do_no_harm(random):
    (estimator := create(SCATTER)).aim(GOAL)
    for frame, factors in enumerate([(1, 1), (1, 0), (0, 0)]):
        seen = view(dots(SCATTER), frame / 30, GOAL, random)
        seen.features.pixels[:] *= factors
        assert (estimator.correct(seen) is None) == (frame > 0)
    seen = replace(view(dots(SCATTER), 0.1, GOAL, random), twist=np.full(6, np.nan))
    assert_near(estimator.correct(seen).base_M_target, GOAL, 1, 0.5)


def test_nothing_is_taught_before_something_is_seen():
    with pytest.raises(JobError, match="has not been seen"):
        create(SQUARE).teach(GOAL)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format_version 2 is not 1"),
        ({"rays": [[0, 0]]}, "rays is not 4×2"),
        ({"xyz": [0, None, 1]}, "xyz is not 3 finite"),
        ({"quaternion_xyzw": [0, 0, 0, 0]}, "not a taught view"),
        ({"png": "AAAA", "camera": {}}, "png is no image"),
        (None, "not a taught view"),
    ],
)
def test_a_damaged_view_file_is_named(change, message, tmp_path, random):
    teach(create(SQUARE, tmp_path), SQUARE, random)
    (path,) = tmp_path.iterdir()
    path.write_text(json.dumps(json.loads(path.read_text()) | change) if change else "{")
    with pytest.raises(InputError, match=f"cell.goal.view.json: .*{message}"):
        create(SQUARE, tmp_path)


@needs_visp
def test_mire_2_agrees_with_the_pose_from_the_model():
    runs = []
    for name in ("epipolar_pf", "epnp"):
        cell = load_cell([ROOT / "config/mire-2/cell.yaml"], {"estimator": name})
        source = open_source(VISP_IMAGES / "mire-2", cell)
        runs.append(list(replay(source, cell, cell_target(cell))))
    for ours, theirs in zip(*runs, strict=True):
        assert ours.status == "tracking"
        assert_near(ours.camera_M_target, theirs.camera_M_target, 5, 4)


def test_the_papers_experiments_hold():
    outcome = run(quick=True)
    assert len(outcome.claims) == 5 and all(outcome.claims.values()), outcome.tables
    assert all(len(row) == len(table.columns) for table in outcome.tables for row in table.rows)


def test_the_claim_for_the_particles_fails_without_them():
    claims = run(quick=True, subject=NoParticles).claims
    assert [held for claim, held in claims.items() if "particles" in claim] == [False]
