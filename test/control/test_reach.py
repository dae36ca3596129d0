"""Goals that leave axes free, and goals that cannot be met, judged by where the arm rests."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from support.cells import sim_cell
from support.loops import AT_GOAL, enabled, idle, motion, tip, usage
from support.scenes import assert_near, pose

from pbvs_ros.control.freedom import Freedom
from pbvs_ros.errors import InputError
from pbvs_ros.experiments import reach
from pbvs_ros.geometry import se3
from pbvs_ros.motion.ik import least_singular_value
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS
from pbvs_ros.supervision.action.request import Code, Request

AXES = ["x", "y", "z", "rx", "ry", "rz"]
GOAL = pose(0.02, -0.03, 0.4, (0.3, -0.2, 0.5))


@pytest.mark.parametrize("count", range(1, 7))
def test_a_pose_that_differs_only_on_free_axes_is_its_own_goal(count):
    random = np.random.default_rng(count)
    for free in combinations(range(6), count):
        step = random.uniform(-1, 1, 6) * np.isin(range(6), free) * np.repeat([0.1, 1.5], 3)
        seen = GOAL @ se3.inverse(se3.plus(np.eye(4), step))
        freedom = Freedom(AXES[i] for i in free)
        assert np.allclose(freedom.nearest(GOAL, seen), seen)
        for fixed in set(range(6)) - set(free):
            moved = seen @ se3.plus(np.eye(4), 0.01 * np.eye(6)[fixed])
            assert max(se3.separation(freedom.nearest(GOAL, moved), moved)) > 0.002


def test_a_wrong_axis_is_named():
    with pytest.raises(InputError, match=r'goal.free "yaw" is not supported'):
        sim_cell(goal__free=["yaw"])


def test_a_round_part_may_spin():
    loop = enabled(AT_GOAL, goal__free=["rz"])
    loop.world.target_motion, start = lambda t: pose(0.03, 0, 0, (0, 0, 0.4 + 0.2 * t)), tip(loop)
    loop.run(4.0)
    assert loop.state == "converged" and se3.separation(tip(loop), start)[1] < 0.05
    assert np.linalg.norm(loop.world.truth()[:3, 3] - (0, 0, 0.35)) < 5e-4


def test_a_free_slide_is_used_only_to_keep_the_target_in_view():
    loop = enabled(AT_GOAL, goal__free=["x"])
    loop.world.target_motion, start = lambda t: pose(min(0.05 * t, 0.2), 0, 0), tip(loop)
    loop.run(1.0)
    assert se3.separation(tip(loop), start)[0] < 0.001
    loop.run(5.0)
    assert "lost" not in dict(loop.trace.states).values() and loop.state == "converged"
    assert 0.05 < loop.world.truth()[0, 3] < 0.12 and abs(loop.world.truth()[1, 3]) < 0.001


@pytest.mark.parametrize(
    ("robot", "seed", "settings"),
    [
        ("catalyst5", 1, {}),
        ("catalyst5", 7, {"control.law": "initial_frame"}),
        ("scara", 3, {"arm.output": "joint_velocity"}),
    ],
)
def test_too_few_joints_put_the_position_first_and_say_what_is_left(robot, seed, settings):
    rest = reach.run(robot, seed, has_images=False, **settings)
    assert rest.is_still and rest.distance < 2e-4 and rest.state == "servoing"
    said = float(rest.message.split("° left over")[0].split()[-1])
    assert said == pytest.approx(np.degrees(rest.angle), abs=0.2) and said > 1


def test_an_arm_that_fell_short_goes_on_when_it_can_and_the_action_says_so():
    scenario = replace(SCENARIOS["scara"], pixel_noise=0.05)
    loop = Loop(sim_cell("scara", arm__rate=250), scenario)
    loop.world.target_motion = lambda t: pose(0, 0, 0, (0.0175 * (t < 9), 0, 0))
    run = loop.servo_to(Request())
    loop.run(5.0)
    assert run.result.code is Code.OUT_OF_REACH and "1.0° left over" in run.result.message
    loop.enable()
    loop.run(3.9)
    assert loop.state == "servoing" and motion(loop).during(8.4).is_still
    loop.run(3.0)
    assert loop.state == "converged" and usage(loop) < 1.01
    assert_near(loop.world.truth(), pose(z=0.35), 0.4, 0.1)


def test_a_goal_beyond_the_arms_length_ends_at_rest_and_is_no_fault():
    loop = idle(AT_GOAL)
    loop.aim(pose(z=1.1))
    loop.enable()
    loop.run(14.0)
    assert loop.state == "servoing" and "left over" in str(loop.supervisor.reason)
    assert motion(loop).during(13.5).is_still and loop.world.truth()[2, 3] > 0.9
    chain, positions = loop.world.chain, motion(loop).positions[::10]
    assert min(least_singular_value(chain.jacobian(q)) for q in positions) > 0.008


def test_an_arm_that_cannot_tilt_still_follows_a_moving_target():
    scenario = replace(SCENARIOS["scara"], pixel_noise=0.05)
    loop = Loop(
        sim_cell("scara", arm__rate=250), replace(scenario, start_joints=scenario.goal_joints)
    )
    loop.world.target_motion = lambda t: pose(0, 0.02 * t, 0, (0.05, 0, 0))
    loop.enable()
    errors = [
        np.linalg.norm(seen[:3, 3] - (0, 0, 0.35)) for t, seen in loop.run(6.0).truths if t > 3
    ]
    assert max(errors) < 0.001 and "left over" in str(loop.supervisor.reason)
