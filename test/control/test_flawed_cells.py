"""On the defaults, cells with flaws come to rest, and what is said of them is true."""

from dataclasses import replace

import numpy as np
import pytest
from support.loops import AT_GOAL, OUTPUTS, PA10, enabled, motion, said
from support.scenes import pose

from pbvs_ros.control import gain_schedule
from pbvs_ros.control.oscillation import Source
from pbvs_ros.experiments.envelope import targets
from pbvs_ros.experiments.envelope.cells import TagCell, draw
from pbvs_ros.experiments.envelope.runs import judge, nudge, run, start
from pbvs_ros.geometry import se3
from pbvs_ros.sim.scenario import SCENARIOS, Drive, Mechanics
from pbvs_ros.supervision.learned import learned

DEGREE = np.radians(1)


def late(seconds, scenario=PA10, **optics):
    changes = {"delay": seconds, "delay_jitter": 0.01, "is_stamped_on_arrival": True} | optics
    return replace(scenario, optics=replace(scenario.optics, **changes))


def belt(began, ended=np.inf, speed=0.06):
    return lambda time: pose(speed * (np.clip(time, began, ended) - began), z=0)


def result(loop):
    return judge(loop, loop.trace.camera_M_goal)


# In the last two, backlash and ringing together pass for a target that moves.
@pytest.mark.parametrize("seed", [*range(1000, 1005), 10057, 10173])
def test_a_random_cell_comes_to_rest_at_its_goal_and_knows_how_near(seed):
    outcome = run(cell := draw(seed))
    assert outcome.state == "converged" and outcome.rests_at_the_goal(cell), (cell, outcome)
    assert (
        outcome.wander < 1e-4 and np.less((outcome.distance, outcome.angle), outcome.accuracy).all()
    )


@pytest.mark.parametrize("share", [0.25, 1.0])
def test_late_stamps_do_not_make_the_first_move_overshoot(share):
    assert targets.overshoot(0.1, share) < 0.003


def test_a_small_tag_does_not_lead_the_camera_astray():
    assert targets.stray(0) < 0.01


def test_the_ideal_cell_is_quick_and_follows_closely():
    assert targets.settling() < 2.0 and targets.circle_error(8.0) < 0.001


def test_a_belt_is_followed_through_an_uncalibrated_webcam():
    times, errors = targets.belt_errors()
    assert errors[times > 2].max() < 0.002


@pytest.mark.parametrize(("delay", "rate"), [(0.05, 30), (0.2, 10), (0.12, 90)])
def test_the_cameras_delay_is_measured_and_is_not_taken_for_the_targets_motion(delay, rate):
    loop = enabled(late(delay, rate=rate))
    while loop.now < 3:
        loop.run(0.05)
        assert not loop.controller.servo.motion.is_moving.any()
    meter = loop.delays.meters["wrist"]
    assert abs(meter.delay - delay) <= meter.doubt < 0.04


def test_true_stamps_are_left_alone_even_if_the_target_swings():
    loop = enabled()
    loop.world.target_motion = lambda time: pose(0.02 * np.sin(2 * time), z=0)
    loop.run(8.0)
    assert loop.delays.meters["wrist"].delay == 0 and loop.supervisor.is_enabled
    assert not loop.controller.servo.schedule.is_damping and result(loop).distance < 0.006


@pytest.mark.parametrize("output", OUTPUTS)
def test_the_arms_response_is_measured_for_every_output(output):
    loop = enabled(replace(PA10, servo_lag=0.06, drive=Drive(dead_time=0.09)), arm__output=output)
    loop.run(3.0)
    lookahead = 0.036 * (output == "joint_trajectory")
    assert loop.controller.servo.response.lag == pytest.approx(0.15 + lookahead, abs=0.025)
    assert result(loop).overshoot < 0.001


def test_the_share_of_a_twist_that_the_arm_makes_is_measured():
    loop = enabled(arm__output="twist")
    loop.driver.receiver.share = 0.5
    loop.run(3.0)
    assert loop.controller.servo.response.shares == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("ceiling", [1.0, 6.0])
def test_the_gain_starts_low_and_rises_to_its_ceiling(ceiling):
    loop, gains = enabled(control__gain=ceiling), []
    for _ in range(40):
        loop.run(0.05)
        gains.append(loop.controller.servo.gain)
    assert max(gains[:5]) <= gain_schedule.FIRST_GAIN and max(gains) == ceiling


@pytest.mark.parametrize(
    ("flaws", "source"),
    [
        (Mechanics(mount_ringing=8), Source.RINGING),
        (Mechanics(link_ringing=5), Source.RINGING),
        (Mechanics(backlash=DEGREE), None),
    ],
)
def test_the_arm_comes_to_rest_after_following_a_belt(flaws, source):
    loop = enabled(replace(PA10, mechanics=flaws))
    loop.world.target_motion = belt(4.0, 6.0)
    loop.run(20.0)
    swing = loop.controller.servo.schedule.oscillation
    assert loop.state == "converged" and result(loop).wander < 1e-4
    assert source is None or swing.source is source


def test_an_arm_that_hunts_in_its_backlash_has_not_converged():
    flaws = Mechanics(backlash=0.33 * DEGREE, mount_ringing=12)
    loop = enabled(replace(AT_GOAL, joint_rate=100.0, mechanics=flaws), arm__rate=100)
    loop.world.target_motion = belt(1.0, 2.0, 0.02)
    loop.run(3.0)
    while loop.now < 12:
        places = [np.linalg.inv(truth)[:3, 3] for _, truth in loop.run(0.1).truths[-60:]]
        assert loop.state != "converged" or np.linalg.norm(np.std(places, axis=0)) < 0.001
    assert loop.state == "converged"


def swaying_cell():
    """The user vouches for stamps that are 200 ms late, and the target moves for a while."""
    loop = enabled(late(0.2), camera__wrist__measure_delay=False)
    loop.world.target_motion = belt(3.0, 4.0)
    return loop


def test_an_oscillation_is_noticed_within_three_swings_and_damped():
    loop = swaying_cell()
    while not loop.controller.servo.schedule.is_damping:
        assert loop.run(0.05) and loop.now < 10
    errors = [
        truth[0, 3] for time, truth in loop.trace.truths if time > 4 and abs(truth[0, 3]) > 1e-3
    ]
    assert np.count_nonzero(np.diff(np.sign(errors))) <= 4
    loop.run(12.0)
    assert loop.state == "converged" and result(loop).wander < 1e-4
    assert said(loop, "stamps are late") and "late" in learned(loop.controller)["oscillation"]


def test_an_oscillation_that_lasts_stops_the_arm_and_nothing_else_is_blamed():
    loop = enabled(late(0.9), camera__wrist__measure_delay=False)
    loop.run(25.0)
    assert loop.state == "fault" and "oscillates" in str(loop.supervisor.reason)
    assert not said(loop, "mount is probably") and not said(loop, "out of reach")
    assert motion(loop).during(loop.now - 2).is_still


def test_a_tilt_that_cannot_be_seen_is_held_until_the_camera_is_near():
    gantry = replace(SCENARIOS["afma6"], optics=TagCell().scenario.optics)
    cell = TagCell(gantry, "afma6", size=0.025, distance=0.2, start=(0, 0, -0.4, 0.05, 0, 0))
    loop = start(cell)
    truths = loop.run(7.0).truths
    tilts = np.array([(p[2, 3], se3.separation(p, cell.goal)[1]) for _, p in truths])
    assert np.ptp(tilts[tilts[:, 0] > 0.5, 1]) < 0.3 * DEGREE and tilts[-1, 1] < 1.0 * DEGREE


def test_converged_is_attainable_with_coarse_steps_and_says_how_near():
    flaws = Mechanics(backlash=0.5 * DEGREE, encoder_step=0.1 * DEGREE)
    loop = enabled(replace(PA10, mechanics=flaws, joint_rate=50.0, servo_lag=0.06))
    loop.run(13.0)
    outcome = result(loop)
    assert outcome.state == "converged" and outcome.wander < 1e-4
    assert outcome.distance < outcome.accuracy[0] < 0.004


def test_given_tolerances_are_honoured():
    loose = enabled(control__position_tolerance=0.02, control__angle_tolerance=0.1)
    tight = enabled(
        replace(PA10, mechanics=Mechanics(encoder_step=0.1 * DEGREE)),
        control__position_tolerance=1e-5,
    )
    usual = enabled()
    for loop in (loose, usual, tight):
        loop.run(12.0 if loop is tight else 4.0)
    assert result(loose).converged < result(usual).converged - 0.1 and loose.trace.has_converged()
    assert result(tight).converged == np.inf and "finer" in tight.controller.notice(tight.now)


def test_an_arm_at_rest_takes_up_a_small_shift_of_the_target():
    loop = enabled(AT_GOAL)
    loop.world.target_motion = lambda time: pose(0.001 * (time > 3), z=0)
    loop.run(2.9)
    assert motion(loop).during(2.4).is_still
    assert loop.run(3.0).has_converged()


def test_lost_reports_do_not_drive_the_arm_past_its_goal():
    loop = enabled()
    loop.run(0.8)
    hear, loop.controller.hear = loop.controller.hear, lambda *_: None
    loop.run(0.85)
    loop.controller.hear = hear
    assert loop.run(3.0).has_converged() and result(loop).overshoot < 0.002


def test_a_goal_that_is_repeated_is_reached_and_guarded():
    good, wrong = enabled(), enabled()
    wrong.misplace("wrist", pose(z=0, turn=(0, 0, np.pi)))
    for loop in (good, wrong) * 16:
        loop.aim(loop.trace.camera_M_goal.copy())
        loop.run(0.25)
    assert (good.state, wrong.state) == ("converged", "fault")


def test_a_slow_arm_is_not_taken_to_have_backlash():
    loop = enabled(AT_GOAL, control__max_linear_speed=0.001)
    loop.aim(pose(z=0.357))
    while loop.state != "converged":
        assert loop.run(0.1) and loop.now < 12
    assert loop.trace.final_error(0.1)[0] < 0.0005


def test_an_arm_that_has_long_rested_tries_again_for_a_given_tolerance():
    loop = enabled(replace(AT_GOAL, pixel_noise=0.01), control__position_tolerance=1e-4)
    loop.world.target_motion = lambda time: pose(0.0004 * (time > 17), z=0)
    assert loop.run(21.0) and loop.state == "converged"
    assert abs(loop.world.truth()[0, 3]) < 1e-4


def test_a_vague_estimate_does_not_excuse_a_large_error():
    loop = enabled(filter__pixel_bias=20.0)
    assert loop.run(3.0) and all(state != "converged" for _, state in loop.trace.states)


def test_a_nudge_starts_no_lasting_sway_in_an_arm_with_backlash_that_vibrates():
    outcome = nudge(draw(3108), 3108)
    assert outcome.state == "converged" and outcome.wander < 3e-4, outcome


@pytest.mark.slow  # whether this tag is lost depends on the version of OpenCV
def test_a_small_tag_that_is_lost_while_it_shakes_stops_the_arm_and_blames_the_mount():
    outcome = run(draw(20224), duration=4.0)
    assert outcome.state in ("lost", "fault") and "mount or the arm is flexible" in outcome.cause
