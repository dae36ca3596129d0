"""The limits in each cycle of the arm's controller, behind a model of it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.cells import sim_cell
from support.loops import OUTPUTS, PA10, enabled, idle, motion, said, stall, tip, usage

from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.motion.following.lag import LagMeter
from pbvs_ros.motion.outputs import Timing
from pbvs_ros.motion.rate import CyclePhase
from pbvs_ros.motion.stream import Stream
from pbvs_ros.sim.receivers import Points, TrajectoryController
from pbvs_ros.sim.scenario import Drive
from pbvs_ros.supervision.causes import Refusal

DISTRIBUTIONS = ["humble", "jazzy"]
SLOW = {"control__max_linear_speed": 0.03, "control__max_angular_speed": 0.15}


def behind(distribution, ours, theirs, has_manager=True, **settings):
    scenario = replace(PA10, drive=Drive(theirs, 0.37, distribution, transit=0.008))
    return idle(scenario, has_manager, arm__output="joint_trajectory", arm__rate=ours, **settings)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("rates", [(100, 1000), (250, 1000), (1000, 100), (500, 500), (333, 125)])
def test_trajectories_keep_the_limits_at_any_two_rates_and_through_stalls(distribution, rates):
    loop = behind(distribution, *rates, has_manager=rates[0] != 333)
    loop.enable()
    for seconds in (0.02, 0.05, 0.25, 0.03, 0.12):
        loop.run(0.2)
        stall(loop, seconds)
    assert loop.run(2.0).has_converged()
    assert 0.9 < usage(loop) < 1.05 and not loop.driver.refused


@pytest.mark.parametrize(("acceleration", "jerk"), [(0.5, 5), (2, 1e5), (30, 5000)])
def test_they_keep_any_acceleration_limit(acceleration, jerk):
    loop = behind("jazzy", 100, 1000, robot__max_acceleration=acceleration, robot__max_jerk=jerk)
    loop.enable()
    for seconds in (0.03, 0.06, 0.1):
        loop.run(0.35)
        stall(loop, seconds)
    loop.run(0.5)
    assert 0.3 < usage(loop) < 1.1


def test_a_trajectory_that_a_stall_caught_before_it_left_is_withdrawn():
    cell, start = sim_cell(arm__output="joint_trajectory"), np.array(PA10.start_joints)
    stream = Stream(chain := load_chain(cell), cell, start, Timing(0.0, 0.001), LagMeter())
    stream.generator.follow(np.array([0, 0, -0.2, 0, 0, 0.5]), 1.0)
    controller, positions, asleep, withdrawn = TrajectoryController(1000, start), [], 0.0, 0
    for tick, now in enumerate(np.arange(0, 1.2, 0.001)):
        if now >= asleep:
            message = stream.command(now)
            if tick // 250 > withdrawn and message.deadline > now + 0.008:
                asleep, withdrawn = now + 0.04, withdrawn + 1
                assert asleep > message.deadline
                stream.output.withdraw()
            else:
                times = 1e-9 * np.array(message.times)
                controller.receive(
                    Points(times[0], times - times[0], np.array(message.states)), now
                )
        positions.append(controller.update(now, start))
    peak = np.abs(np.diff(positions, 2, axis=0) * 1e6 / chain.limits.acceleration).max()
    assert withdrawn == 4 and 0.9 < peak < 1.05


@pytest.mark.parametrize("output", OUTPUTS[:3])
def test_an_inactive_controller_is_not_armed(output):
    loop = idle(arm__output=output)
    loop.driver.receiver.switch(is_active=False)
    loop.run(0.1)
    with pytest.raises(Refusal, match="not active"):
        loop.enable(patience=0.5)
    loop.driver.receiver.switch(is_active=True)
    loop.run(0.5)
    assert motion(loop).is_still


@pytest.mark.parametrize("output", OUTPUTS[:3])
def test_with_no_manager_to_ask_the_command_is_back_before_a_late_activation(output):
    loop = enabled(has_manager=False, arm__output=output)
    loop.driver.receiver.switch(is_active=False)
    loop.run(1.0)
    assert (
        max(np.abs(q - PA10.start_joints).max() for _, q in loop.trace.commands) < 0.05
        or "vel" in output
    )
    loop.driver.receiver.switch(is_active=True)
    loop.run(1.0)
    assert usage(loop) < 1.05 and said(loop, "not listening")


@pytest.mark.parametrize("output", ["joint_position", "pose", "twist"])
def test_after_a_long_pause_an_arm_that_has_stopped_starts_from_rest(output):
    loop = enabled(arm__output=output)
    loop.run(0.5)
    stall(loop, 0.2)
    loop.run(0.5)
    assert motion(loop).during(0.68).usage(loop.world.chain.limits) < 1.05
    assert not motion(loop).during(0.8).is_still


def lead(loop):
    """How far the tip would go, were the arm to meet its present command."""
    return se3.separation(loop.world.chain.pose(loop.driver.receiver.position), tip(loop))[0]


def greatest_lead(loop, seconds):
    return max(loop.run(0.02) and lead(loop) for _ in range(round(seconds / 0.02)))


@pytest.mark.parametrize(("output", "is_slow"), list(product(OUTPUTS, [False, True])))
def test_a_held_arm_is_a_fault_and_stays_put_when_it_is_let_go(output, is_slow):
    loop = enabled(arm__output=output, **SLOW if is_slow else {})
    loop.run(0.4)
    loop.world.is_held, held = True, tip(loop)
    while loop.state != "fault":
        assert greatest_lead(loop, 0.02) < (0.012 if is_slow else 0.055) and loop.now < 1.5
    loop.world.is_held = False
    for _ in range(30):
        assert loop.run(0.04) and se3.separation(tip(loop), held)[0] < 0.001
    assert loop.watchdog.stream is None and (
        "joint_" not in output or "vel" in output or usage(loop) < 1.05
    )


def test_an_arm_that_is_held_as_it_is_disabled_is_left_no_command_to_meet():
    loop = enabled(**SLOW)
    loop.run(0.5)
    loop.world.is_held = True
    loop.run(0.1)
    loop.supervisor.disable()
    assert greatest_lead(loop, 0.1) > 0.003
    loop.run(1.0)
    assert lead(loop) < 0.001 and loop.watchdog.stream is None and usage(loop) < 1


@pytest.mark.parametrize("output", ["joint_position", "joint_trajectory"])
@pytest.mark.parametrize(("limit", "moment"), [(0.12, 0.0), (0.3, 0.5)])
def test_a_speed_slider_is_followed_more_slowly_and_the_arm_arrives(output, limit, moment):
    loop = enabled(arm__output=output)
    loop.run(moment)
    loop.world.speed_limit = limit
    assert greatest_lead(loop, 0.9 / limit + 2) < 0.07
    shifts = np.array([truth[:3, 3] - (0, 0, 0.35) for _, truth in loop.trace.truths])
    assert (shifts @ shifts[0]).min() / np.linalg.norm(shifts[0]) > -0.003
    assert loop.trace.has_converged() and usage(loop) < 1.05


@pytest.mark.parametrize("output", ["joint_position", "joint_trajectory"])
def test_a_long_dead_time_and_slow_joint_states_are_no_fault(output):
    loop = enabled(replace(PA10, joint_rate=25.0, drive=Drive(dead_time=0.17)), arm__output=output)
    assert loop.run(4.0).has_converged() and loop.supervisor.is_enabled


@pytest.mark.parametrize("share", [0.7, 0.37, np.repeat([1, 0.3], 3), "from the measured joints"])
def test_a_moveit_servo_that_makes_part_of_each_twist_arrives(share):
    loop = enabled(replace(PA10, servo_lag=0.01), arm__output="twist")
    loop.driver.receiver.from_measured = isinstance(share, str)
    loop.driver.receiver.share = 1.0 if isinstance(share, str) else share
    assert loop.run(7.0).has_converged() and loop.supervisor.is_enabled


@pytest.mark.parametrize("output", ["joint_position", "joint_velocity"])
def test_joints_that_go_the_wrong_way_are_stopped_and_not_chased(output):
    loop = enabled(has_manager=False, arm__output=output)
    receiver, start = loop.driver.receiver, loop.world.joints * (output == "joint_position")
    receive = receiver.receive
    receiver.receive = lambda command, now: receive(2 * start - command, now)
    loop.run(2.0)
    assert np.ptp(motion(loop).positions, axis=0).max() < 0.3
    assert motion(loop).rests_from() < 1.2 and loop.state == "fault"


@pytest.mark.parametrize(("period", "is_steady"), [(0.002, True), (0.008, True), (0.00207, False)])
def test_a_controllers_phase_is_read_from_its_stamps(period, is_steady):
    phase, random = CyclePhase(0.002), np.random.default_rng(0)
    for cycle in range(0, 500, 5):
        phase.add(5000.0007 + cycle * period + random.exponential(5e-5))
    assert phase.cycle == (pytest.approx(0.00075, abs=5e-5) if is_steady else None)
