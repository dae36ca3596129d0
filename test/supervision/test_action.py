"""Goals of the action, without ROS, judged by where the arm goes."""

import re
from dataclasses import fields, replace

import numpy as np
import pytest
from support.cells import ROOT
from support.loops import AT_GOAL, idle, motion, tip, usage
from support.scenes import assert_near, pose

from pbvs_ros.experiments import picks
from pbvs_ros.experiments.faults.action import Interruption, Stage, trial
from pbvs_ros.experiments.picks import PICK, PickCell
from pbvs_ros.geometry import se3
from pbvs_ros.supervision.action.blind import BlindFinish
from pbvs_ros.supervision.action.request import Code, Phase, Request
from pbvs_ros.supervision.action.run import Run
from pbvs_ros.supervision.causes import Refusal

QUICK = replace(picks.SCENARIO, pixel_noise=0.05)


def finish(loop, request):
    run = loop.servo_to(request)
    while run.result is None:
        loop.run(0.1)
        assert loop.now < 30
    return run.result


def test_a_goal_enables_arrives_disables_and_leaves_the_cells_goal():
    loop = idle()
    result = finish(loop, Request(pose(0.01, 0, 0.4), max_linear_speed=0.12))
    assert result and not result.was_blind and result.position_error < 5e-4
    assert loop.state == "idle" and loop.watchdog.stream is None and usage(loop) < 1.01
    assert_near(loop.world.truth(), pose(0.01, 0, 0.4), 0.4, 0.1)
    assert max(np.linalg.norm(twist[:3]) for _, twist in loop.trace.twists) < 0.1201
    loop.enable()
    loop.run(2.5)
    assert_near(loop.world.truth(), pose(z=0.35), 0.4, 0.1)


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (Request(pose(z=-0.3)), "behind the camera"),
        (Request(pose(z=-0.3), blind=0.1), "behind the camera"),
        (Request(pose(z=0.02)), "min_distance"),
        (Request(np.full((4, 4), np.nan)), "not finite"),
        (Request(pose(z=0.3), "base_link"), "base_link"),
        (Request(free=("yaw",)), '"yaw" is not an axis'),
        (Request(blind=80.0), "blind is 80"),
        (Request(timeout=np.nan), "timeout is nan"),
        (Request(retreat=0.1, blind=0.1), "a retreat has no"),
    ],
)
def test_a_bad_goal_is_named_and_moves_nothing(request_, words):
    result = finish(loop := idle(), request_)
    assert result.code is Code.INVALID_GOAL and words in result.message
    assert motion(loop).is_still


def test_a_bad_goal_stops_the_one_that_it_pre_empts():
    first = (loop := idle()).servo_to(Request())
    loop.run(0.4)
    assert finish(loop, Request(pose(z=-1))).code is Code.INVALID_GOAL
    assert first.result.code is Code.PREEMPTED and loop.state == "idle"
    assert se3.separation(loop.world.truth(), pose(z=0.35))[0] > 0.03


def test_a_goal_on_the_topic_or_a_timeout_ends_it():
    run = (loop := idle()).servo_to(Request())
    loop.run(0.3)
    loop.aim(pose(z=0.5))
    loop.run(1.0)
    assert run.result.code is Code.PREEMPTED and motion(loop).during(0.7).is_still
    assert finish(loop, Request(timeout=0.3)).code is Code.TIMED_OUT


def test_an_inactive_controller_is_named_and_no_plain_enable_takes_the_goal_over():
    loop = idle()
    loop.driver.receiver.switch(is_active=False)
    loop.run(0.1)
    run = loop.servo_to(Request(pose(z=0.2)))
    loop.run(1.0)
    with pytest.raises(Refusal, match="servo_to"):
        loop.runner.check_free()
    loop.run(5.5)
    assert run.result.code is Code.NOT_READY and "inactive" in run.result.message
    assert loop.supervisor.action_goal is None


def test_the_arm_lines_up_at_the_stand_off_and_goes_straight_in():
    loop = idle()
    assert finish(loop, Request(pose(z=0.3), standoff=0.1))
    places = np.array([truth[:3, 3] for _, truth in loop.trace.truths])
    assert np.abs(places[places[:, 2] < 0.395, :2]).max() < 0.001 < np.abs(places[0, :2]).max()
    assert_near(loop.world.truth(), pose(z=0.3), 0.4, 0.1)


def test_a_pick_from_a_belt_in_rendered_images():
    pick = picks.pick(1)
    assert pick.result.was_blind and 0.06 < pick.result.blind_distance < 0.085
    assert pick.speed > 0.09 and pick.miss < 0.001 and pick.sway < 0.001


@pytest.mark.parametrize("blind", [0.0, 0.05])
def test_the_arm_goes_no_further_blind_than_it_may(blind):
    cell = PickCell(0, QUICK)
    cell.belt.speed = 0.0
    cell.belt.place(0.0)
    cell.loop.world.target_motion = lambda _: se3.pose((0, -0.25, 0))
    result = cell.finish(cell.loop.servo_to(replace(PICK, blind=blind, standoff=0.12)))
    assert result.code is Code.TARGET_LOST and cell.offset()[2] > 0.045
    assert ("may be blind" in result.message) == bool(blind)


def test_a_part_on_a_curve_is_not_followed_blind_for_long():
    cell = PickCell(0, QUICK)
    cell.loop.world.target_motion = lambda t: se3.pose(
        (0.05 * np.sin(0.6 * t), 0.05 * np.cos(0.6 * t) - 0.3, 0)
    )
    result = cell.finish(cell.loop.servo_to(PICK))
    assert result.code is Code.BLIND_LIMIT and "max_blind_error" in result.message
    assert cell.offset()[2] > 0.01


def test_a_retreat_goes_straight_back_without_sight():
    loop = idle(AT_GOAL)
    loop.world.eyes[0].is_covered, start = True, tip(loop)
    assert finish(loop, Request(retreat=0.08))
    assert_near(se3.inverse(start) @ tip(loop), pose(z=-0.08), 2.0, 0.05)


# Each interruption in two stages, and each stage at least once. `reproduce faults` runs them all.
CASES = [(kind, list(Stage)[(i + k) % 6]) for i, kind in enumerate(Interruption) for k in (0, 3)]


@pytest.mark.parametrize(("interruption", "stage"), CASES)
def test_an_interrupted_goal_stops_the_arm_with_the_right_code(interruption, stage):
    assert (verdict := trial(interruption, stage, 0)).is_safe, verdict


def test_an_ignored_heartbeat_is_caught(monkeypatch):
    monkeypatch.setattr(Run, "_interruption", lambda *_: None)
    assert trial(Interruption.DEAD_CALLER, Stage.APPROACHING, 0).braking > 1


def test_a_blind_finish_with_no_bound_on_its_distance_is_caught(monkeypatch):
    monkeypatch.setattr(BlindFinish, "is_too_far", False)
    assert trial(Interruption.LOST_TARGET, Stage.DESCENDING, 0).braking > 1


def test_the_actions_definition_matches_the_plain_values():
    goal, result, feedback = (
        (ROOT / "pbvs_interfaces/action/ServoTo.action").read_text().split("\n---\n")
    )
    for text, kind in ((result, Code), (feedback, Phase)):
        constants = {name: int(value) for name, value in re.findall(r"uint8 (\w+)=(\d+)", text)}
        assert constants == {item.name: item.value for item in kind if item is not Phase.DONE}
    names = set(re.findall(r"^[^#\s]+ (\w+)", goal, re.MULTILINE)) - {"pose", "use_cell_goal"}
    assert names == {field.name for field in fields(Request)} - {"frame_M_goal", "frame"}
