"""Where a stream starts, and when none may."""

from dataclasses import replace

import numpy as np
import pytest
from support.loops import PA10, enabled, idle, jog, motion, report_joints, stall, usage

from pbvs_ros.config.files import shipped
from pbvs_ros.supervision.causes import Cause, Refusal

TURN = 2 * np.pi


def wrapping(joints, now):
    return [(now, (joints + np.pi) % TURN - np.pi)]


def last_joint_as(tmp_path, kind):
    text = shipped("robots/pa10.urdf").read_text()
    at = text.rindex("revolute")
    (tmp_path / "arm.urdf").write_text(text[:at] + kind + text[at + len("revolute") :])
    return {"robot__urdf": str(tmp_path / "arm.urdf")}


BAD_STATES = {
    "a stray publisher of zeros": (
        lambda q, now: [(now, q), *[(now + 1e-4, 0 * q)] * (round(250 * now) % 25 == 0)],
        Cause.JOINTS_CONFLICT,
    ),
    "one that publishes once a second": (
        lambda q, now: [(now, q), *[(now + 1e-4, 0 * q)] * (round(250 * now) % 250 == 0)],
        Cause.JOINTS_CONFLICT,
    ),
    "one whose stamps are newer": (
        lambda q, now: [(now - 0.02, q), (now, 0 * q)],
        Cause.JOINTS_CONFLICT,
    ),
    "one that differs a little": (
        lambda q, now: [(now, q), (now + 1e-4, q + 0.01)],
        Cause.JOINTS_MOVING,
    ),
    "samples ten minutes old": (lambda q, now: [(now - 600, 0 * q)], Cause.CLOCKS),
    "a stamp that stands still": (lambda q, now: [(0.001, q)], Cause.JOINTS_MISSING),
    "an arm that is being jogged": (lambda q, now: [(now, q + 0.05 * now)], Cause.JOINTS_MOVING),
}


def try_to_move_on(fault):
    loop = idle()
    report_joints(loop, BAD_STATES[fault][0])
    loop.run(1.2)
    try:
        loop.enable(patience=1.5)
    except Refusal as refusal:
        assert refusal.reason.cause is BAD_STATES[fault][1]
    loop.run(0.5)
    return loop


@pytest.mark.parametrize("fault", BAD_STATES)
def test_nothing_is_sent_on_joint_states_that_cannot_be_believed(fault):
    loop = try_to_move_on(fault)
    assert motion(loop).is_still and not loop.trace.commands


@pytest.mark.parametrize("count", [1, 2, 20])
def test_stray_samples_at_the_very_enable_are_not_taken(count):
    loop = enabled()
    report_joints(loop, lambda q, now: [(now + 1e-4, 0 * q if now < count / 250 else q)])
    loop.run(1.0)
    assert usage(loop) < 1


def test_nothing_is_sent_before_the_enable_and_the_first_command_is_the_measurement():
    loop = idle()
    assert not loop.run(0.5).commands
    loop.enable()
    assert np.array_equal(loop.run(0.1).commands[0][1], PA10.start_joints)


def test_a_continuous_joint_that_is_jogged_between_two_enables_starts_where_it_is(tmp_path):
    start = (*PA10.start_joints[:6], 1.8)
    loop = enabled(replace(PA10, start_joints=start), **last_joint_as(tmp_path, "continuous"))
    loop.run(0.2)
    loop.supervisor.disable()
    loop.run(1.0)
    jog(loop, jogged := np.append(loop.world.joints[:6], -1.6))
    loop.run(0.1)
    count = len(loop.trace.commands)
    loop.enable(patience=1.0)
    assert np.array_equal(loop.run(0.1).commands[count][1], jogged)


@pytest.mark.parametrize("output", ["joint_position", "joint_trajectory", "joint_velocity"])
@pytest.mark.parametrize("kind", ["revolute", "continuous"])
def test_a_joint_that_is_reported_modulo_a_turn_crosses_the_seam_and_back(tmp_path, kind, output):
    others = PA10.goal_joints[:6]
    scenario = replace(PA10, start_joints=(*others, 2.95), goal_joints=(*others, 3.4))
    loop = enabled(scenario, arm__output=output, **last_joint_as(tmp_path, kind))
    report_joints(loop, wrapping)
    assert loop.run(3.0).has_converged() and loop.world.joints[6] > np.pi
    loop.supervisor.disable()
    loop.run(1.0)
    loop.aim(np.array([[0.8, -0.6, 0, 0], [0.6, 0.8, 0, 0], [0, 0, 1, 0.35], [0, 0, 0, 1]]))
    loop.enable()
    assert loop.run(3.0).has_converged() and loop.world.joints[6] < np.pi
    assert usage(loop) < 1.05


def test_a_joint_whose_turn_cannot_be_told_is_not_commanded():
    loop = idle()
    report_joints(loop, lambda q, now: [(now, q + TURN * np.eye(7)[1])])
    loop.start_generator()
    loop.run(0.5)
    with pytest.raises(Refusal, match=r"s2 .* a whole turn"):
        loop.enable()


@pytest.mark.parametrize("offset", [-2.0, -0.06, -0.03, 0.004, 0.02, 2.0])
def test_a_controllers_clock_is_either_refused_or_harmless(offset):
    loop = idle(arm__output="joint_trajectory")
    receiver = loop.driver.receiver
    receive, update = receiver.receive, receiver.update
    receiver.receive = lambda message, now: receive(message, now + offset)
    receiver.update = lambda now, joints: update(now + offset, joints)
    report_joints(loop, lambda q, now: [(now + offset, q)])
    loop.run(1.2)
    if abs(offset + 0.015) > 0.02:
        with pytest.raises(Refusal, match="clocks disagree"):
            loop.enable()
    else:
        loop.enable()
    loop.run(0.4)
    stall(loop, 0.05)
    loop.run(0.4)
    assert usage(loop) < 1.05 and motion(loop).is_still != loop.supervisor.is_enabled
