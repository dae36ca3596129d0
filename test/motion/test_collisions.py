"""The arm among obstacles. Coal judges its motion."""

import re
from pathlib import Path

import numpy as np
import pytest
import trimesh
from support.cells import sim_cell
from support.driving import drive, generator_of, last_speed, places, towards
from support.limits import assert_within_limits
from support.loops import OUTPUTS, enabled
from support.obstacles import cell_with, judge_of

from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.motion.collision.pieces import Piece
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.motion.constraints.collision import Collision
from pbvs_ros.motion.constraints.interface import Posture, Setting
from pbvs_ros.motion.constraints.rows import CLOSING, ROOM
from pbvs_ros.motion.feedback import ActiveLimit
from pbvs_ros.motion.generator import TrajectoryGenerator
from pbvs_ros.sim.scenario import SCENARIOS

HOME = np.array(SCENARIOS["pa10"].goal_joints, float)
X, _, Z = load_chain(sim_cell()).pose(HOME)[:3, 3].tolist()  # of the flange, which faces down
DOWN, UP, ASIDE = (0.1 * np.eye(6)[axis] * sign for axis, sign in ((2, 1), (2, -1), (1, 1)))
TABLE = {"name": "table", "box": [2, 2, 0.1], "xyz": [0, 0, -0.05]}
CAMERA = {"name": "camera", "box": [0.1, 0.16, 0.04], "xyz": [0, 0, 0.02], "frame": "tool0"}
FAST = {"control__max_linear_speed": 1.0, "control__max_angular_speed": 3.0}


def shelf(below, thickness=0.02):
    return {
        "name": "shelf",
        "box": [0.5, 1.2, thickness],
        "xyz": [X + 0.1, 0, Z - below - thickness / 2],
    }


def arm_among(folder, *obstacles, start=HOME, **settings):
    cell = cell_with(folder, *obstacles, **settings)
    return generator_of(cell, start), judge_of(cell, *obstacles)


def least(judge, positions):
    return min(map(judge.distance, positions[::3]))


def test_the_rows_are_the_distances_and_their_finite_differences(tmp_path):
    lamp = {"name": "lamp", "sphere": 0.05, "xyz": [X - 0.2, 0.14, Z + 0.1]}
    chain = load_chain(cell := cell_with(tmp_path, lamp))
    constraint = Collision(Setting(chain, cell, HOME, 0.001, Surroundings(chain, cell)))
    rows = constraint.rows(Posture(HOME, chain.jacobian(HOME), DOWN))
    row = next(i for i in np.argsort(rows[:, ROOM]) if "lamp" in constraint.active_limit(i)[1])
    judge = judge_of(cell, lamp)
    slopes = [
        (judge.distance(HOME + d) - judge.distance(HOME - d)) / 2e-3 for d in 1e-3 * np.eye(7)
    ]
    assert rows[row, ROOM] == pytest.approx(judge.distance(HOME) - 0.01, abs=1e-5)
    assert np.allclose(rows[row, :CLOSING], slopes, atol=2e-3)


@pytest.mark.parametrize("clearance", [0.0, 0.01, 0.05])
def test_it_rests_at_the_clearance_names_the_shapes_and_retreats_at_full_speed(tmp_path, clearance):
    generator, judge = arm_among(tmp_path, shelf(0.15), CAMERA, guard__clearance=clearance)
    positions, said = drive(generator, DOWN, 4.0)
    assert clearance < least(judge, positions) < clearance + 0.004
    assert last_speed(generator, positions) < 2e-3
    assert said[1:] == [(ActiveLimit.COLLISION, "camera and shelf")]
    positions, said = drive(generator, UP, 0.6)
    assert np.ptp(places(generator, positions)[:, 2]) > 0.048 and said[-1][0] is ActiveLimit.NONE


def test_a_flat_face_slides_along_another_without_rocking(tmp_path):
    generator, judge = arm_among(tmp_path, shelf(0.07), CAMERA)
    positions, _ = drive(generator, DOWN + ASIDE + [0, 0, 0, 0.03, 0.02, 0], 3.5)
    speeds = np.diff(positions[300:], axis=0) / generator.dt
    assert least(judge, positions) > 0.01 and np.ptp(places(generator, positions)[:, 1]) > 0.28
    assert np.abs(np.diff(speeds, axis=0)).max() / generator.dt < 0.4


@pytest.mark.parametrize(
    "obstacle",
    [
        {"sphere": 0.05},
        {"cylinder": [0.01, 0.3]},
        {"box": [0.05, 0.05, 0.1], "quaternion_xyzw": [0, 0, 0.38, 0.92]},
    ],
)
def test_it_goes_round_what_is_in_its_way(tmp_path, obstacle):
    post = {
        "name": "post",
        "xyz": [X + 0.02, 0.15, Z - 0.02 - 0.1 * ("cylinder" in obstacle)],
        **obstacle,
    }
    generator, judge = arm_among(tmp_path, post)
    goal = se3.pose([0, 0.3, 0]) @ generator.chain.pose(HOME)
    positions, _ = drive(generator, towards(generator, goal), 8.0)
    assert 0.01 < least(judge, positions) < 0.02
    assert np.less(se3.separation(generator.chain.pose(positions[-1]), goal), 1e-3).all()


@pytest.mark.parametrize("gap", [0.004, 0.0, -0.01])
def test_from_inside_the_clearance_it_slides_and_leaves_but_gets_no_closer(tmp_path, gap):
    generator, _ = arm_among(tmp_path, TABLE, shelf(gap, 0.1))
    heights = places(generator, drive(generator, DOWN, 1.0)[0])[:, 2] - Z
    assert heights.min() > -2e-4 and -gap < heights[-1] < max(-gap, 0) + 0.004
    assert np.ptp(places(generator, drive(generator, ASIDE, 1.0)[0])[:, 1]) > 0.07
    assert places(generator, drive(generator, UP, 1.0)[0])[-1, 2] > Z + 0.08
    assert (
        Z - gap + 0.01 < places(generator, drive(generator, DOWN, 3.0)[0])[-1, 2] < Z - gap + 0.014
    )


def test_the_table_that_it_stands_on_does_not_hinder_it(tmp_path):
    free = generator_of(sim_cell(), HOME)
    generator, _ = arm_among(tmp_path, TABLE | {"xyz": [0, 0, -0.04]})
    assert np.allclose(drive(generator, ASIDE, 1.0)[0], drive(free, ASIDE, 1.0)[0], atol=1e-5)


def test_a_tool_does_not_hit_the_arms_own_shoulder(tmp_path):
    tool = {"name": "tool", "cylinder": [0.02, 0.25], "xyz": [0, 0, 0.125], "frame": "tool0"}
    generator, judge = arm_among(tmp_path, tool, start=[0, 0.2, 0, 2.0, 0, 2.4, 0])
    positions, said = drive(generator, DOWN, 1.5)
    assert 0.01 < least(judge, positions) < 0.02
    assert (ActiveLimit.COLLISION, "tool and s3_link") in said


def test_a_shape_that_is_attached_to_a_bare_arm_while_it_runs_is_guarded(tmp_path):
    text = Path(sim_cell().robot.urdf).read_text()
    (urdf := tmp_path / "bare.urdf").write_text(re.sub("(?s)<collision.*?</collision>", "", text))
    chain = load_chain(cell := sim_cell(robot__urdf=str(urdf)))
    shapes = Surroundings(chain, cell)
    generator = TrajectoryGenerator(chain, cell, HOME, 0.004, None, shapes)
    body, poses = shapes.bodies.locate("tool0")
    pieces = [
        Piece("tool", np.zeros((1, 3)), ball=0.02).placed(body, poses),
        Piece("floor", np.array([[X, 0, Z - 1.08]]), ball=1.0),
    ]
    assert not shapes.is_guarded
    shapes.set_extra(pieces, np.array([piece.row() for piece in pieces]))
    assert 0.045 < Z - places(generator, drive(generator, DOWN, 2.0)[0])[-1, 2] < 0.05


def test_it_reaches_into_a_concave_mesh_down_to_its_floor(tmp_path):
    outline = [[0, 0], [120, 0], [120, 60], [115, 60], [115, 5], [0, 5]]
    trimesh.creation.revolve(outline, sections=16).export(tmp_path / "bowl.stl")
    bowl = {"name": "bowl", "mesh": "bowl.stl", "scale": 0.001, "xyz": [X, 0, Z - 0.15]}
    generator = generator_of(cell_with(tmp_path, bowl), HOME)
    depth = Z - places(generator, drive(generator, DOWN, 3.0)[0])[-1, 2]
    assert 0.125 < depth < 0.135


@pytest.mark.parametrize("acceleration", [0.5, 4.0, 50.0])
def test_the_limiter_alone_stops_short_of_a_thin_wall(tmp_path, acceleration):
    """Only the check of the stop's path protects it, and the stop can end beyond the wall."""
    wall = {"name": "wall", "box": [0.1, 1e-4, 0.1], "xyz": [0.45 * X, 0.89 * X, Z - 0.07]}
    needle = {"name": "needle", "cylinder": [1e-4, 0.1], "frame": "tool0", "xyz": [0, 0, 0.05]}
    generator, judge = arm_among(
        tmp_path, wall, needle, robot__max_acceleration=acceleration, guard__clearance=1e-4
    )
    positions = np.array([generator.limiter.follow(np.eye(7)[0]) for _ in range(1000)])
    assert 1.0 < positions[:, 0].max() < 1.11 and least(judge, positions) > 9e-5


@pytest.mark.parametrize("seed", range(3))
def test_wild_twists_and_sudden_stops_keep_the_clearance_and_the_limits(tmp_path, seed):
    random = np.random.default_rng(seed)
    wires = [
        {"name": f"wire {side}", "cylinder": [0.001, 2], "xyz": [X - 0.1, 0.2 * side, 1]}
        for side in (-1, 1)
    ]
    settings = FAST | {"robot__max_acceleration": [1.0, 4.0, 20.0][seed % 3]}
    generator, judge = arm_among(
        tmp_path, shelf(0.15, 0.001), TABLE | {"xyz": [0, 0, -0.1]}, CAMERA, *wires, **settings
    )
    positions = [HOME]
    for _ in range(8):
        twist = random.normal(size=6) * (0.5, 0.5, 0.5, 1, 1, 1) + 3 * DOWN
        positions += list(drive(generator, twist, random.uniform(0.1, 1.2))[0][1:])
        generator.halt()
        positions += [generator.step()[0] for _ in range(random.choice([0, 100]))]
    assert judge.first_within(positions, 0.00999) is None and judge.first_within(positions, 0.02)
    assert_within_limits(positions, generator.dt, generator.chain.limits)


@pytest.mark.parametrize("output", OUTPUTS)
def test_the_arm_itself_stays_clear_with_every_output(tmp_path, output):
    block = {"name": "block", "box": [0.4, 0.4, 0.1], "xyz": [X, 0, Z]}
    cell = cell_with(tmp_path, block)
    loop = enabled(guard__obstacles=cell.guard.obstacles, arm__output=output)
    judge, distances = judge_of(cell, block), []
    for _ in range(60):
        distances.append(loop.run(0.04) and judge.distance(loop.world.joints))
    assert 0.008 < min(distances) < 0.016 and any("block" in cause for cause in loop.causes)
