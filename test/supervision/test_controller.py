from dataclasses import replace

import numpy as np
import pytest
from support.scenes import SQUARE, assert_near, dots, pose

from pbvs_ros.config.settings import Cell
from pbvs_ros.control.law import servo_twist
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.supervision.causes import Cause, Reason, Refusal
from pbvs_ros.supervision.controller import ArmPose, Controller

GOAL = pose(z=0.35)


@pytest.fixture
def controller():
    controller = Controller(Cell(), dots(SQUARE))
    controller.set_goal(GOAL, 0.0)
    return controller


def state(controller):
    return controller.supervisor.state.label


def show(controller, camera_M_target, now, age=0.04):
    estimate = Estimate(now - age, camera_M_target, np.zeros(6), 1e-9 * np.eye(12))
    return controller.update(estimate, now, ArmPose(np.eye(4), np.eye(4)))


def test_states_through_a_short_and_a_long_loss(controller):
    assert show(controller, pose(), 0.0) is None and state(controller) == "idle"
    controller.enable(0.0)
    assert state(controller) == "searching"
    assert show(controller, pose(), 0.03) is not None and state(controller) == "servoing"
    controller.watch(0.25)
    assert state(controller) == "lost" and controller.supervisor.is_enabled
    assert show(controller, pose(), 1.0) is not None and state(controller) == "servoing"
    assert show(controller, pose(), 4.0) is None
    assert state(controller) == "lost" and "enable again" in str(controller.supervisor.reason)
    controller.enable(4.0)
    for frame in range(25):
        show(controller, GOAL, 4.03 + frame / 30)
    assert state(controller) == "converged"
    controller.supervisor.fail(Reason(Cause.CALIBRATION_CHANGED))
    assert show(controller, pose(), 4.9) is None and state(controller) == "fault"


def test_there_is_no_enable_without_a_goal_and_no_bad_goal(controller):
    with pytest.raises(Refusal, match="no goal"):
        Controller(Cell(), dots(SQUARE)).enable(0.0)
    for bad in (pose(z=np.nan), pose(z=-0.3)):
        with pytest.raises(InputError):
            controller.set_goal(bad, 0.0)
    assert controller.supervisor.goal is None


@pytest.mark.parametrize(
    ("z", "age", "cause"),
    [(np.nan, 0, "finite"), (1e60, 0, "far"), (0.4, 2, "old"), (0.4, -2, "future")],
)
def test_a_bad_estimate_moves_nothing_and_is_named(controller, z, age, cause):
    controller.enable(0.0)
    assert show(controller, pose(z=z), 5.0, age) is None
    controller.watch(5.0)
    assert cause in str(controller.supervisor.reason)


def test_saturation_keeps_the_direction(controller):
    controller.enable(0.0)
    far = pose(0.2, -0.1, 1.2, (0.3, 0.2, 1.0))
    twist = show(controller, far, 0.0)
    ratios = twist / servo_twist(far, GOAL, np.zeros(3), 1.0)
    assert np.allclose(ratios, ratios[0]) and ratios[0] > 0
    assert np.linalg.norm(twist[:3]) == pytest.approx(0.2, rel=1e-3)


@pytest.mark.parametrize("axis", [(0, 0, 1), (1, 0, 0), (0.6, 0, 0.8)])
def test_a_free_camera_converges_from_a_half_turn(controller, axis):
    controller.enable(0.0)
    seen = pose(0.05, 0, 0.5, np.pi * np.array(axis))
    for frame in range(450):
        seen = se3.inverse(se3.plus(np.eye(4), show(controller, seen, frame / 30) / 30)) @ seen
        assert abs(seen[0, 3]) < 0.06 and seen[2, 3] > 0.34
    assert state(controller) == "converged"
    assert_near(seen, GOAL, 0.1, 0.05)


def test_teaching_averages_only_the_present_view(controller):
    with pytest.raises(Unavailable):
        controller.present_view(0.0)
    for frame, x in enumerate([0.05, 0.0002, -0.0002]):
        show(controller, pose(x), frame / 30)
    assert np.allclose(controller.present_view(0.1), pose())
    with pytest.raises(Unavailable):
        controller.present_view(1.0)


def test_stamps_from_the_near_future_do_not_reverse_the_twist(controller):
    controller.servo.settings = replace(controller.servo.settings, arm_lag=0.03)
    controller.enable(0.0)
    assert all(show(controller, pose(z=0.4), k / 30, age=-0.05)[2] > 0 for k in range(5))
