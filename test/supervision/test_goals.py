"""The arm goes only to the goal that the user last asked for, and only to its own target."""

import numpy as np
import pytest
from support.loops import AT_GOAL, enabled, idle, motion, tip
from support.scenes import pose

from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.supervision.causes import Refusal

OTHER = pose(0.02, 0, 0.42)


def refuse(loop):
    with pytest.raises(InputError):
        loop.aim(pose(z=-1))


def test_a_refused_goal_blocks_the_enable_until_there_is_a_good_one():
    loop = idle()
    refuse(loop)
    with pytest.raises(Refusal, match="behind the camera"):
        loop.enable(patience=0.5)
    assert motion(loop).is_still
    loop.aim(OTHER)
    loop.enable()
    assert loop.run(3.0).has_converged()


def test_a_refused_goal_stops_the_arm_and_the_next_good_one_moves_it():
    loop = enabled()
    loop.run(0.4)
    refuse(loop)
    loop.run(2.5)
    assert motion(loop).rests_from() < 0.75 and loop.state == "lost"
    loop.aim(OTHER)
    assert loop.run(3.0).has_converged()


@pytest.mark.parametrize("how", ["sent", "refused", "taught", "sent, then taught", "none"])
def test_a_restart_keeps_a_stored_goal_and_blocks_on_a_lost_one(how):
    loop = idle()
    loop.run(0.3)
    if "sent" in how:
        loop.aim(OTHER)
        loop.run(0.1)
    if "taught" in how:
        loop.teach()
    if how == "refused":
        refuse(loop)
    for _ in range(2):
        loop.run(0.1)
        loop.start_controller()
    if how in ("sent", "refused"):
        with pytest.raises(Refusal, match="lost when pbvs_controller restarted"):
            loop.enable(patience=0.5)
        loop.aim(OTHER)
    loop.enable(patience=0.5)
    loop.run(3.0)
    assert loop.trace.final_error()[0] < 0.003


@pytest.mark.parametrize("gap", [0.3, 1.5])
@pytest.mark.parametrize("shift", [(0, 0, 0.12), (0.04, 0, 0), (0.01, 0, 0)])
def test_a_still_target_that_comes_back_elsewhere_needs_a_new_enable(gap, shift):
    loop = enabled(AT_GOAL)
    loop.run(1.0)
    start, eye = tip(loop), loop.world.eyes[0]
    eye.is_covered = True
    loop.run(gap)
    loop.world.target_motion, eye.is_covered = lambda _: pose(*shift), False
    loop.run(2.0)
    if np.linalg.norm(shift) > 0.02:
        assert se3.separation(tip(loop), start)[0] < 0.001 and not loop.supervisor.is_enabled
        loop.enable(patience=1.0)
        loop.run(2.5)
    assert loop.trace.has_converged()


def test_a_moving_target_may_come_back_where_its_motion_has_taken_it():
    loop = enabled(AT_GOAL)
    loop.world.target_motion = lambda time: pose(0.05 * min(time, 3.0), z=0)
    loop.run(1.5)
    loop.world.eyes[0].is_covered = True
    loop.run(0.9)
    loop.world.eyes[0].is_covered = False
    assert loop.run(3.5).has_converged()


def tip_speeds(loop):
    places = [loop.world.chain.pose(q)[:3, 3] for q in motion(loop).positions[-100:]]
    return 250 * np.linalg.norm(np.diff(places, axis=0), axis=1)


@pytest.mark.parametrize("where", ["controller", "generator"])
def test_a_speed_limit_that_is_lowered_in_mid_move_holds_even_through_a_restart(where):
    loop = enabled()
    loop.run(0.5)
    assert tip_speeds(loop).max() > 0.15
    if where == "controller":
        loop.supervisor.max_speeds = 0.03, 0.7
    else:
        loop.watchdog.own_speeds = 0.03, 0.7
    loop.run(0.7)
    assert 0.02 < tip_speeds(loop).max() < 0.031
    loop.start_controller()
    loop.enable(patience=1.0)
    loop.run(0.6)
    assert 0.02 < tip_speeds(loop).max() < 0.031
