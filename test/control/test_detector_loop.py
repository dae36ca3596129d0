"""Servoing on a slow, late and flawed detector, with every setting at its default."""

from dataclasses import replace

import numpy as np
import pytest
from support.detector import Flaws
from support.detector_loop import DetectorLoop
from support.loops import AT_GOAL, PA10, said, tip

from pbvs_ros.geometry import se3
from pbvs_ros.sim.scenario import Placement
from pbvs_ros.supervision.action.request import Request

SLOWEST = Flaws(rate=2, delay=0.5, flips=0.15, gaps=0.03)


def started(*arguments, wait=3.0, **options):
    loop = DetectorLoop(*arguments, **options)
    loop.run(wait)
    loop.enable()
    return loop


@pytest.mark.parametrize("flaws", [Flaws(), SLOWEST, Flaws(is_stamped_on_arrival=True)])
def test_a_still_target_is_held(flaws):
    loop = started(flaws)
    loop.run(11)
    assert loop.worst(since=11)[0] < 0.0015 and loop.state == "converged"
    assert not {"lost", "fault"} & set(loop.states())
    delay = float(loop.intake.values().get("wrist stamps late by (ms)", 0)) / 1e3
    assert delay == pytest.approx(flaws.delay * flaws.is_stamped_on_arrival, abs=0.05)


@pytest.mark.parametrize(("flaws", "seconds"), [(Flaws(30, 0.04), 0.15), (Flaws(), 0.75)])
def test_the_arm_brakes_as_soon_as_the_detectors_rate_allows(flaws, seconds):
    loop = started(flaws, wait=2.0, control__max_linear_speed=0.05)
    loop.run(1.0)
    loop.flaws = replace(flaws, gaps=1.0)
    loop.run(seconds + 0.2)  # and then it has braked
    stopped = tip(loop)
    loop.run(0.5)
    assert se3.separation(tip(loop), stopped)[0] < 0.0005 and loop.state == "lost"
    loop.flaws = flaws
    loop.run(1.5)
    assert se3.separation(tip(loop), stopped)[0] > 0.02


def test_another_object_is_not_gone_to():
    loop = started(SLOWEST, scenario=AT_GOAL)
    loop.run(4)
    before, loop.world.target_motion = tip(loop), lambda _: se3.pose((0.12, 0, 0))
    loop.run(5)
    assert se3.separation(tip(loop), before)[0] < 0.01 and not loop.supervisor.is_enabled


def test_a_belt_that_starts_is_caught_up_with():
    loop = started(scenario=AT_GOAL)
    loop.world.target_motion = lambda time: se3.pose((0.05 * np.clip(time - 7, 0, 5), 0, 0))
    loop.run(9)
    assert loop.worst(since=11)[0] < 0.012 and not {"lost", "fault"} & set(loop.states())


def test_a_target_that_creeps_is_not_taken_for_backlash_or_said_to_be_reached():
    loop = started(scenario=AT_GOAL)
    loop.world.target_motion = lambda time: se3.pose((0.005 * np.clip(time - 7, 0, 7), 0, 0))
    loop.run(8)  # by when its poses have shown the creep
    while loop.now < 17:
        loop.run(0.1)
        assert loop.state != "converged" or loop.misses[-1][1] < 0.004
    assert loop.misses[-1][1] < 0.002 and loop.run(1) and loop.state == "converged"


def test_a_mount_that_is_the_wrong_way_round_stops_the_arm():
    loop = started(scenario=replace(PA10, mount_error=Placement(turn=(0, 0, np.pi))))
    start = tip(loop)
    loop.run(6)
    assert se3.separation(tip(loop), start)[0] < 0.3 and not loop.supervisor.is_enabled


def test_a_point_is_gone_to_without_a_turn():
    loop = started(has_orientation=False)
    start = tip(loop)
    for turn in ((0, 0, 0, 1), (0.3, 0.2, 0.5, 0.8)):
        loop.aim(se3.pose((0.01, 0, 0.4), turn))
        for _ in range(20):
            loop.run(0.2)
            assert se3.separation(tip(loop), start)[1] < 0.005
    assert loop.misses[-1][1] < 0.0015 and loop.state == "converged"


@pytest.mark.parametrize(("delay", "limit"), [(1.3, 0.5), (0.3, 0.2)])
def test_poses_that_are_too_old_move_nothing(delay, limit):
    loop = started(Flaws(delay=delay), control__max_delay=limit)
    start = tip(loop)
    loop.run(1)
    assert said(loop, "s old") and np.allclose(tip(loop), start)


def test_a_part_on_a_belt_is_reached_blind():
    loop, goal = DetectorLoop(Flaws(10, 0.1, 0.0003, 0.1), scenario=AT_GOAL), se3.pose((0, 0, 0.12))
    loop.world.target_motion = lambda time: se3.pose((0.06 * (time - 2.5), 0, 0))
    loop.run(2)
    run = loop.servo_to(Request(goal, blind=0.1, timeout=10, keep_following=True))
    while run.result is None:
        loop.run(0.02)
        loop.flaws = replace(loop.flaws, gaps=float(loop.world.truth()[2, 3] < 0.2))
    assert run.result and se3.separation(loop.world.truth(), goal)[0] < 0.002
