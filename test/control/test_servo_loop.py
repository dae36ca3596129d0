"""The guards and the servo's quality, in the loop without ROS."""

from dataclasses import replace

import numpy as np
import pytest
from support.limits import assert_at_rest
from support.loops import AT_GOAL, PA10, commands, enabled, motion
from support.scenes import pose

from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3


@pytest.mark.parametrize("acceleration", [0.3, 4.0])
def test_the_tip_stays_in_the_workspace(acceleration):
    loop = enabled(
        guard__workspace_min=[0, -1, 0.65],
        guard__workspace_max=[1, 1, 1],
        robot__max_acceleration=acceleration,
    )
    loop.run(11.0 if acceleration > 1 else 13.0)
    assert 0.65 <= min(loop.world.chain.pose(q)[2, 3] for q in commands(loop)) < 0.66
    assert loop.state == "servoing" and motion(loop).during(loop.now - 0.5).is_still
    assert "left over: the tip is at the edge of the workspace" in str(loop.supervisor.reason)


def test_the_camera_keeps_its_distance():
    loop = enabled(guard__min_distance=0.345)
    with pytest.raises(InputError, match="min_distance"):
        loop.aim(pose(z=0.3))
    loop.aim(pose(z=0.35))
    assert min(np.linalg.norm(truth[:3, 3]) for _, truth in loop.run(4.0).truths) > 0.345


@pytest.mark.parametrize(
    "turn", [(0, 0, np.pi), (0, 0, np.pi / 2), (np.pi, 0, 0), (-1.2, 1.2, -1.2)]
)
def test_a_wrong_mount_is_named_before_the_arm_has_gone_far(turn):
    loop = enabled()
    loop.misplace("wrist", pose(z=0, turn=turn))
    loop.run(4.0)
    start, end = (loop.world.chain.pose(q) for q in commands(loop)[[0, -1]])
    assert loop.state == "fault" and "mount" in str(loop.supervisor.reason)
    assert se3.separation(start, end)[0] < 0.25
    assert_at_rest(commands(loop))


def test_one_leaping_pose_is_bridged():
    loop = enabled()
    loop.world.target_motion = lambda time: pose(z=0.2 * (0.5 < time < 0.55))
    loop.run(3.5)
    assert loop.state == "converged"


def test_a_circling_target_is_followed_within_a_millimetre():
    loop = enabled(AT_GOAL)
    loop.world.target_motion = lambda t: pose(
        0.05 * np.sin(0.6 * t), 0.05 - 0.05 * np.cos(0.6 * t), 0, (0, 0, 0.1 * np.sin(0.6 * t))
    )
    errors = [
        se3.separation(truth, pose(z=0.35)) for time, truth in loop.run(10.0).truths if time > 3
    ]
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < (0.001, np.radians(0.3))).all()


def test_a_still_target_under_heavy_noise_does_not_make_the_arm_hunt():
    loop = enabled(replace(AT_GOAL, pixel_noise=0.3))
    errors = [
        se3.separation(truth, pose(z=0.35)) for time, truth in loop.run(8.0).truths if time > 3
    ]
    assert (np.max(errors, axis=0) < (0.0005, np.radians(0.5))).all()


def test_an_uncertain_estimate_slows_the_arm():
    sure, unsure = (
        enabled(estimator="ekf", filter__pixel_noise=noise).run(0.1).twists[0][1]
        for noise in (0.1, 10)
    )
    assert np.linalg.norm(unsure) < 0.5 * np.linalg.norm(sure)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("error", ["mount", "focal", "stamps"])
def test_it_converges_though_the_cell_is_wrong(error, sign):
    loop = enabled(camera__wrist__time_offset=0.05 * sign * (error == "stamps"))
    if error == "mount":
        loop.misplace("wrist", pose(*sign * np.full(3, 0.006), turn=sign * np.full(3, 0.05)))
    if error == "focal":
        loop.cameras[0] = replace(loop.cameras[0], fx=600 + 60 * sign, fy=600 + 60 * sign)
    loop.run(4.5)
    assert loop.state == "converged"
    assert error == "focal" or loop.trace.has_converged()


@pytest.mark.parametrize("lag", [0.01, 0.06, 0.12])
def test_the_arms_lag_is_measured_so_that_it_does_not_overshoot(lag):
    loop = enabled(replace(PA10, servo_lag=lag))
    shifts = np.array([truth[:3, 3] - (0, 0, 0.35) for _, truth in loop.run(2.5).truths])
    assert loop.controller.servo.response.lag == pytest.approx(lag, abs=0.015)
    assert (shifts @ shifts[0]).min() / np.linalg.norm(shifts[0]) > -0.001


def test_a_swing_that_would_stretch_the_arm_still_arrives():
    loop = enabled(replace(PA10, start_joints=(-0.781, 1.069, 0.273, 0.438, 0.452, 2.067, 1.616)))
    assert loop.run(6.0).has_converged()


def test_a_turn_near_the_border_keeps_the_target_in_view():
    start = np.add(PA10.goal_joints, [0.02, 0, 0, -0.02, 0, 0.02, 1.57])
    loop = enabled(
        replace(PA10, start_joints=tuple(start), mount_xyz=(0, 0, 0.03)), goal__xyz=[0, 0, 0.25]
    )
    trace = loop.run(6.0)
    assert all(len(features) == 4 for _, features in trace.features) and trace.has_converged()


@pytest.mark.parametrize("rate", [4, 5, 8])
def test_a_slow_camera_converges(rate):
    loop = enabled(replace(PA10, optics=replace(PA10.optics, rate=rate, jitter=0.1)))
    assert loop.run(8.0).has_converged()


def test_a_lasting_leap_is_never_taken_in():
    loop = enabled(AT_GOAL)
    loop.world.target_motion = lambda time: pose(z=0.09 * (time > 0.5))
    loop.run(1.5)
    assert loop.state == "fault" and np.ptp(commands(loop), axis=0).max() < 0.01


@pytest.mark.parametrize(("distance", "duration"), [(0.1, 0.3), (0.15, 0.5)])
def test_a_quick_push_is_followed(distance, duration):
    loop = enabled(AT_GOAL)
    loop.world.target_motion = lambda time: pose(z=distance * np.clip((time - 1) / duration, 0, 1))
    assert loop.run(5.0).has_converged()


def test_a_board_with_its_origin_at_a_corner_turns_170_degrees(tmp_path):
    (board := tmp_path / "board.yaml").write_text(
        "kind: chessboard\ncorners: [5, 4]\nsquare: 0.025"
    )
    start = np.add(PA10.goal_joints, [0, 0, 0, 0, 0, 0, 2.97])
    scenario = replace(PA10, start_joints=tuple(start), mount_xyz=(0, 0, 0.03))
    assert enabled(scenario, target=str(board), goal__xyz=[0, 0, 0.45]).run(7.0).has_converged()
