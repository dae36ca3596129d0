"""The quadratic program: its solver, its priorities, and the constraints without shapes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cells import sim_cell, write_cell
from support.driving import about, drive, generator_of, last_speed, places, towards

from pbvs_ros.config.cell import load_cell
from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.motion.constraints.interface import Posture, Setting
from pbvs_ros.motion.constraints.registry import Constraints
from pbvs_ros.motion.constraints.rows import CLOSING
from pbvs_ros.motion.constraints.singularity import Singularity
from pbvs_ros.motion.feedback import ActiveLimit
from pbvs_ros.motion.ik import InverseKinematics, least_singular_value
from pbvs_ros.motion.qp import minimise
from pbvs_ros.motion.task import Task
from pbvs_ros.sim.scenario import SCENARIOS

TWIST = np.array([0.05, -0.02, 0.04, 0.1, 0.2, -0.1])
BENT = np.array([0.3, 1.3, 2.6, 0.7, 0.2, 1.0, 0.1])
LOOKING = Task((0.0, -0.05, 0.38))
NOTHING = (ActiveLimit.NONE, "")


def home(robot):
    return np.array(SCENARIOS[robot].goal_joints, float)


def solve(q, twist, **settings):
    chain = load_chain(cell := sim_cell(**settings))
    jacobian = chain.jacobian(q)
    rows = Constraints(Setting(chain, cell, q, 0.001, Surroundings(chain, cell))).rows(
        Posture(q, jacobian, twist)
    )
    return jacobian, InverseKinematics().solve(jacobian, twist, rows).velocities


@given(st.integers(0, 2**32 - 1))
def test_the_solver_meets_the_conditions_of_optimality(seed):
    random = np.random.default_rng(seed)
    for _ in range(20):
        n, count = random.integers(1, 9), random.integers(1, 40)
        task, wanted, start = (random.normal(size=size) for size in ((6, n), 6, n))
        rows = random.normal(size=(count, n))[random.integers(0, count, count)]  # some twice
        bounds, weights = random.choice([0, 0.1, 1], count), 10 ** random.uniform(-1, 7, 6)
        x, forces, costs = start.copy(), np.zeros(count), random.uniform(0.1, 1, n)
        assert minimise(task, wanted, np.append(weights, costs), rows, bounds, x, forces)
        slope = task.T @ (weights * (task @ x - wanted)) + costs * (x - start) + rows.T @ forces
        assert np.abs(slope).max() < 1e-6 * weights.max() and forces.min() > -1e-6
        assert (rows @ x < bounds + 1e-4).all() and np.allclose(
            (rows @ x - bounds)[forces > 0], 0, atol=1e-4
        )


def test_the_solver_reports_a_contradiction():
    rows, one = np.array([[1.0, 0.0], [-1.0, 0.0]]), np.ones(2)
    assert not minimise(np.eye(2), one, np.ones(4), rows, -one, np.zeros(2), np.zeros(2))


def test_it_is_exact_and_keeps_the_direction_at_a_speed_limit():
    jacobian, velocities = solve(BENT / 2, TWIST)
    assert np.allclose(jacobian @ velocities, TWIST, atol=1e-5)
    generator = generator_of(sim_cell(robot__max_velocity=0.02), BENT / 2)
    drive(generator, TWIST, 0.3)
    q, velocities, _ = generator.limiter.state
    ratios = generator.chain.jacobian(q) @ velocities / TWIST
    assert np.abs(velocities).max() == pytest.approx(0.02, rel=0.02)
    assert np.allclose(ratios, ratios[0], rtol=0.01)


@pytest.mark.parametrize("output", ["joint_position", "twist"])
def test_a_spare_joint_moves_away_from_a_limit_but_not_at_rest_nor_if_it_is_the_receivers(output):
    jacobian, velocities = solve(BENT, TWIST / 4, arm__output=output)
    spare = velocities - np.linalg.pinv(jacobian) @ TWIST / 4
    assert np.allclose(jacobian @ spare, 0, atol=1e-5)
    assert np.abs(spare).max() < 1e-4 if output == "twist" else spare[2] < -0.01
    assert not solve(BENT, np.zeros(6))[1].any()


@pytest.mark.parametrize("bend", [0.0, 1e-6, 1e-3, 0.03])
def test_it_is_damped_near_a_singularity(bend):
    assert np.abs(solve(bend * np.ones(7), np.array([0, 0, 0.01, 0, 0, 0]))[1]).max() < 0.26


@pytest.mark.parametrize("robot", ["pa10", "afma6", "catalyst5"])
def test_the_singular_values_gradient_is_its_finite_difference(robot):
    chain, q = load_chain(cell := sim_cell(robot)), np.array(SCENARIOS[robot].start_joints)
    rows = Singularity(Setting(chain, cell, q, 0.001, Surroundings(chain, cell))).rows(
        Posture(q, chain.jacobian(q), TWIST)
    )
    weighted = [
        np.diag([1, 1, 1, 0.3, 0.3, 0.3]) @ chain.jacobian(p)
        for p in (q, *(q + 1e-7 * np.eye(len(q))))
    ]
    values = [1 / np.linalg.norm(np.linalg.pinv(jacobian)) for jacobian in weighted]
    assert np.allclose(rows[0, :CLOSING], (np.array(values[1:]) - values[0]) / 1e-7, atol=1e-5)


@pytest.mark.parametrize("task", [Task(), LOOKING])
@pytest.mark.parametrize("omega", [(0.3, 0, 0), (0.2, 0.2, 0.3), (-0.3, -0.1, -0.3)])
def test_a_turn_that_cannot_be_made_ends_at_rest_and_the_point_stays(task, omega):
    generator = generator_of(sim_cell("catalyst5"), home("catalyst5"), task)
    positions, said = drive(generator, about(task.point, (0, 0, 0), omega), 16.0)
    assert np.ptp(places(generator, positions[::20]), axis=0).max() < 1e-3
    assert last_speed(generator, positions) < 1e-3
    assert said[-1][0] in (ActiveLimit.TURNING, ActiveLimit.JOINT_LIMIT) and len(said) <= 5


@pytest.mark.parametrize("delay", [0.0, 0.1])
@pytest.mark.parametrize("turn", [(0.17, 0, 0), (-0.1, 0.1, 0.1)])
def test_five_joints_reach_the_position_and_say_that_the_turn_is_left(turn, delay):
    generator = generator_of(sim_cell("catalyst5"), SCENARIOS["catalyst5"].start_joints, LOOKING)
    point = se3.pose(LOOKING.point)
    wanted = se3.plus(generator.chain.pose(home("catalyst5")) @ point, np.array([0, 0, 0, *turn]))
    positions, said = drive(generator, towards(generator, wanted @ se3.inverse(point)), 6.0, delay)
    assert np.linalg.norm(places(generator, positions[-1:]) - wanted[:3, 3]) < 1e-5
    assert last_speed(generator, positions) < 1e-3 and said[-1] == (ActiveLimit.TURNING, "")


@pytest.mark.parametrize("delay", [0.0, 0.1])
@pytest.mark.parametrize(("task", "beyond"), [(Task(), 0.3), (Task(), 0.01), (LOOKING, 0.1)])
def test_out_of_reach_it_rests_at_the_nearest_point(task, beyond, delay):
    generator = generator_of(sim_cell(), home("pa10"), task)
    shoulder, point = np.array([0, 0, 0.317]), np.array(task.point)
    reach = 0.93 + np.linalg.norm(point + np.array([0, 0, 0.07]))
    wanted, goal = (
        shoulder + (reach + beyond) * np.array([0.8, 0.6, 0]),
        generator.chain.pose(home("pa10")),
    )
    goal[:3, 3] = wanted - goal[:3, :3] @ point
    positions, said = drive(generator, towards(generator, goal), 16.0, delay)
    assert np.linalg.norm(places(generator, positions[-1:]) - wanted) < beyond + 0.004
    assert said[-1] == (ActiveLimit.REACH, "") and len(said) <= 3
    assert np.ptp(places(generator, positions[-250:]), axis=0).max() < 1e-3
    assert (
        np.ptp(np.diff(positions[-250:], axis=0), axis=0).max() < 3e-3 * generator.dt
    )  # no chatter
    assert min(least_singular_value(generator.chain.jacobian(q)) for q in positions[::10]) > 0.006


@pytest.mark.parametrize("aside", [0.0, 0.02, 0.2])
def test_a_straight_wrist_is_passed_with_the_point_on_its_line(tmp_path, aside):
    start, end = np.array([0, 0.3, 0.8, 0, 0.4, 0]), np.array([0.1, 0.3, 0.8, aside, -0.4, 0])
    generator = generator_of(load_cell([write_cell(tmp_path)]), start)
    assert least_singular_value(generator.chain.jacobian((start + end) / 2)) < 1e-6
    positions, _ = drive(generator, towards(generator, goal := generator.chain.pose(end)), 5.0)
    assert np.less(se3.separation(generator.chain.pose(positions[-1]), goal), 1e-3).all()
    path = places(generator, positions[::10]) - goal[:3, 3]
    assert np.linalg.norm(np.cross(path, path[0]), axis=1).max() < 0.015 * np.linalg.norm(path[0])


def test_a_free_twist_is_followed_weakly_and_spares_a_joint_its_limit():
    roll, start = (0.0, 0.0, 0.0, 0.0, 0.0, 1.0), [0, 0.55, 1.1, 0, 1.2]
    ends = []
    for free in ((), (roll,)):
        generator = generator_of(sim_cell("catalyst5"), start, Task(free=free))
        ends.append(drive(generator, [0, 0, -0.02, 0, 0, 0], 1.0)[0][-1])
    assert np.allclose(ends[0][:4], ends[1][:4], atol=1e-3) and ends[1][4] < ends[0][4] - 0.005
    generator = generator_of(sim_cell("catalyst5"), home("catalyst5"), Task(free=(roll,)))
    positions, said = drive(generator, 0.5 * np.array(roll), 8.0)
    assert 0.35 < positions[250, 4] < 0.48 and said == [NOTHING]
    assert last_speed(generator, positions) < 1e-3


def test_the_tip_slides_along_a_wall_of_the_workspace_without_stutter():
    floor = load_chain(sim_cell()).pose(home("pa10"))[2, 3] - 0.02
    cell = sim_cell(guard__workspace_min=[-1, -1, floor], guard__workspace_max=[1, 1, 2])
    generator = generator_of(cell, home("pa10"))
    positions, said = drive(generator, [0, 0.1, 0.1, 0, 0, 0], 3.0)
    path = places(generator, positions)
    assert floor < path[:, 2].min() < floor + 0.005 and said == [
        NOTHING,
        (ActiveLimit.WORKSPACE, ""),
    ]
    assert np.linalg.norm(np.diff(path[100:], axis=0), axis=1).min() > 0.08 * generator.dt
