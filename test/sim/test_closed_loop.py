"""Rendered images to joint commands, without ROS."""

from dataclasses import replace

import numpy as np
import pytest
from support.cells import FEATURE_ESTIMATORS, sim_cell
from support.limits import assert_at_rest, assert_within_limits
from support.scenes import SCATTER, pose

from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS, FixedCamera, Placement


def enabled(robot="pa10", scenario=None, **overrides):
    loop = Loop(sim_cell(robot, **overrides), scenario or SCENARIOS[robot])
    loop.enable()
    return loop


def commands(loop):
    return [command for _, command in loop.trace.commands]


def assert_arrived(loop):
    assert loop.trace.has_converged() and loop.state == "converged", loop.trace.final_error()
    assert_within_limits(commands(loop), 0.001, loop.world.chain.limits)


@pytest.mark.parametrize(
    ("robot", "estimator"),
    [("afma6", "iaekf"), ("catalyst5", "iaekf"), *(("pa10", name) for name in FEATURE_ESTIMATORS)],
)
def test_every_arm_and_estimator_converges(robot, estimator):
    loop = enabled(robot, estimator=estimator)
    trace = loop.run(5.0)
    distance, angle = trace.error(trace.truths[0][1])
    assert robot != "pa10" or (distance >= 0.2 and angle >= np.radians(45))
    assert_arrived(loop)


def test_runs_repeat_exactly():
    assert np.array_equal(*(enabled().run(0.5).commands[-1][1] for _ in range(2)))


def test_a_half_turn_converges(tmp_path):
    target = tmp_path / "scatter.yaml"
    target.write_text(f"kind: dots\ndots: {SCATTER.tolist()}")
    scenario = SCENARIOS["pa10"]
    start = np.add(scenario.goal_joints, [0, 0, 0, 0, 0, 0, np.pi])
    loop = enabled(
        scenario=replace(scenario, start_joints=tuple(start), mount_xyz=(0, -0.01, 0.03)),
        target=str(target),
    )
    loop.run(9.0)
    assert_arrived(loop)


def test_servoing_goes_on_with_a_dot_covered_and_resumes_after_a_short_loss():
    loop = enabled()
    loop.run(0.3)
    loop.world.hidden = [1]
    loop.run(0.4)
    assert loop.state == "servoing"
    loop.world.hidden = range(4)
    loop.run(0.8)
    assert loop.state == "lost"
    assert_at_rest(commands(loop))
    loop.world.hidden = ()
    loop.run(5.0)
    assert_arrived(loop)


def test_a_target_that_is_pushed_is_followed():
    loop = enabled()
    loop.world.target_motion = lambda time: pose(0.04 * np.clip(time - 1, 0, 1), z=0)
    loop.run(6.5)
    assert_arrived(loop)


@pytest.mark.parametrize("budget", [0, 8])
def test_servoing_goes_on_when_the_arms_camera_is_covered(budget):
    loop = enabled("hybrid", filter__budget=budget)
    loop.run(0.6)
    loop.world.eyes[0].is_covered = True
    loop.run(4.4)
    assert [state for _, state in loop.trace.states if state != "lost"] == [
        "searching",
        "servoing",
        "converged",
    ]
    assert budget or len(loop.trace.states) == 3
    assert_arrived(loop)


def test_a_held_object_is_brought_to_a_free_one_under_a_fixed_camera(tmp_path):
    held = tmp_path / "held.yaml"
    held.write_text(
        f"kind: dots\npolarity: dark\ndots: {[[*p, 0.005] for p in (SCATTER / 2).tolist()]}"
    )
    scenario = replace(
        SCENARIOS["pa10"],
        start_joints=(0.05, 0.35, 0, 1.37, 0, 1.42, 0.2),
        has_arm_camera=False,
        fixed_cameras=(FixedCamera(Placement((0.08, 0, 0.55), (0.4, 0, 0))),),
        grasp=Placement((0, 0, 0.1)),
    )
    loop = enabled(scenario=scenario, held__target=str(held), goal__xyz=[0.2, 0, 0.01])
    loop.run(4.5)
    assert_arrived(loop)
