"""The closed loop through the real controller manager, and our models against its controllers."""

import os
import signal
import time

import numpy as np
import pytest
from support.cells import CELL, write_cell
from support.limits import OUTSIDE_LIMITS
from support.outside_arm import GOAL_JOINTS, NAMES
from support.ros2_control import CONTROLLERS, RealManager, needs_ros2_control, servo_through

from pbvs_ros.config.cell import load_cell

pytestmark = [pytest.mark.ros, needs_ros2_control]
JTC, POSITION = CONTROLLERS["joint_trajectory"], CONTROLLERS["joint_position"]
SLOW = "    control: {max_linear_speed: 0.06, max_angular_speed: 0.25}\n"


@pytest.mark.parametrize(("ours", "theirs"), [(250, 1000), (1000, 100), (100, 500)])
def test_trajectories_keep_the_limits_at_any_two_rates_and_through_stalls(bench, ours, theirs):
    from support.bench import stall

    def stalls(up):
        for seconds in (0.02, 0.05, 0.25):
            bench.wait_for_motion(0.03)
            stall(bench.pid_of(up, "trajectory_generator"), seconds)

    manager = RealManager(bench, theirs, "joint_trajectory")
    assert servo_through(bench, "joint_trajectory", ours, SLOW, stalls) < 0.0005
    assert 0.5 < manager.hardware().usage(OUTSIDE_LIMITS) < 1.25


@pytest.mark.parametrize("output", ["joint_position", "joint_velocity"])
def test_forward_controllers_converge_in_phase(bench, output):
    RealManager(bench, 250, output)
    assert servo_through(bench, output, 250) < 0.0005
    assert bench.value("in phase") == "true"


def test_a_controller_that_is_activated_late_or_swapped_gets_no_step(bench, tmp_path):
    manager = RealManager(bench, 500, None)
    text = CELL.replace("joint_position", "joint_trajectory").replace("1000", "250") + SLOW
    bench.up(write_cell(tmp_path, text))
    bench.wait_for(lambda: "is inactive, not active" in bench.enable().message)
    manager.switch([JTC])
    bench.start_servoing()
    bench.wait_for_motion(0.05)
    manager.switch([POSITION], [JTC])
    swapped = manager.now()
    manager.switch([JTC], [POSITION])
    bench.wait_for(lambda: bench.said("was switched"))
    bench.pause(0.5)  # in which nothing may move
    enabled = manager.now()
    bench.wait_for(lambda: bench.enable().success)
    bench.wait_for_state("converged")
    times, positions, _ = manager.joint_states()
    assert np.ptp(positions[(times > swapped) & (times < enabled)], axis=0).max() < 1e-9
    assert np.allclose(positions[0], manager.start)
    parts = manager.hardware().during(0, swapped), manager.hardware().during(enabled)
    assert all(part.usage(OUTSIDE_LIMITS) < 1.25 for part in parts)


def test_joints_in_another_order_are_refused_and_init_reads_the_active_controller(bench, tmp_path):
    manager = RealManager(bench, 125, "joint_position", NAMES[::-1])
    bench.up(config := write_cell(tmp_path))
    bench.wait_for(lambda: "another order" in bench.enable().message)
    status, output = bench.pbvs("doctor", "--config", config)
    assert status == 1 and "another order" in output, output
    assert bench.pbvs("init", "--out", "new.yaml")[0] == 0
    cell = load_cell([tmp_path / "new.yaml"])
    assert (cell.arm.output, cell.arm.rate) == ("joint_position", 125)
    assert list(cell.robot.joints) == NAMES[::-1] and np.allclose(bench.joints(), manager.start)


def test_a_velocity_generator_that_is_killed_is_followed_by_zeros(bench, tmp_path):
    manager = RealManager(bench, 500, "joint_velocity")
    text = CELL.replace("joint_position", "joint_velocity").replace("1000", "500") + SLOW
    up = bench.up(write_cell(tmp_path, text))
    bench.wait_for(lambda: bench.said("watching"))
    bench.start_servoing()
    bench.wait_for_motion(0.05)
    os.kill(bench.pid_of(up, "trajectory_generator"), signal.SIGKILL)
    died = manager.now()
    bench.wait_for_rest()
    times, _, velocities = manager.joint_states()
    assert 0 < times[velocities.any(axis=1)][-1] - died < 0.3


def trajectory(stamp, *points):
    """Each point is its time from the start, an offset of every joint, and their velocity."""
    from support.outside_camera import stamp as to_stamp
    from support.outside_cell import start_joints
    from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

    message = JointTrajectory(joint_names=NAMES[::-1])
    message.header.stamp = to_stamp(stamp)
    for delay, offset, velocity in points:
        point = JointTrajectoryPoint(velocities=[velocity] * 6, accelerations=[2 * velocity] * 6)
        point.positions = (start_joints()[::-1] + offset).tolist()
        point.time_from_start.sec, point.time_from_start.nanosec = divmod(round(1e9 * delay), 10**9)
        message.points.append(point)
    return message


PROBES = {  # the stamp from now, or None for zero; and the points
    "on absolute time": (-0.1, (0, 0.0, 0.0), (0.3, 0.05, 0.4), (0.6, 0.1, 0.0)),
    "unstamped": (None, (0.2, 0.03, 0.3), (0.5, 0.1, 0.0)),
    "starting later, from the measured joints": (0.3, (0.1, 0.04, 0.2), (0.4, 0.1, 0.0)),
    "ending in the past": (-1.0, (0.5, 0.1, 0.0)),
    "ending in motion": (None, (0.4, 0.1, 0.2)),
}


@pytest.mark.parametrize("probe", PROBES)
def test_the_model_of_the_trajectory_controller_does_what_the_real_one_does(bench, probe):
    from support import receivers

    manager = RealManager(bench, 100, "joint_trajectory", has_camera=False)
    publisher = bench.node.create_publisher(*receivers.TOPICS["joint_trajectory"], 1)
    model = receivers.model("joint_trajectory", 100, manager.start, manager.distribution)
    bench.wait_for(lambda: publisher.get_subscription_count() > 1 and manager.controller_states())
    bench.pause(0.3)
    offset, *points = PROBES[probe]
    message = trajectory(0 if offset is None else time.time() + offset, *points)
    sent = manager.now()
    publisher.publish(message)
    bench.pause(1.2)
    is_taken = model.receive(receivers.read(message, manager.origin), sent)
    states = manager.controller_states()
    times = np.array([receivers.seconds(state.header.stamp, manager.origin) for state in states])
    starts = times - [receivers.seconds(state.feedback.time_from_start) for state in states]
    first = np.argmax(np.abs(starts - starts[0]) > 0.005)  # the cycle in which it arrived, if any
    real = [state.output.positions for state in states[first:]]
    modelled = [
        model.update(now, np.array(state.feedback.positions))
        for now, state in zip(times[first:], states[first:], strict=True)
    ]
    print(f"{manager.distribution}: within {np.abs(np.subtract(real, modelled)).max():.1e} rad")
    assert len(real) > 60 and np.abs(np.subtract(real, modelled)).max() < 3e-4  # a cycle is 4e-3
    assert is_taken == (np.ptp(real, axis=0).max() > 0.04)


@pytest.mark.parametrize("output", ["joint_position", "joint_velocity"])
def test_the_models_of_the_forward_controllers_do_what_the_real_ones_do(bench, output):
    """The last command stands, and one that came while the controller was inactive is dropped."""
    from std_msgs.msg import Float64MultiArray
    from support import receivers

    manager = RealManager(bench, 100, None, has_camera=False)
    publisher = bench.node.create_publisher(*receivers.TOPICS[output], 1)
    model = receivers.model(output, 100, manager.start)
    model.share, model.is_active = 1.0, False
    command = 0.05 + manager.start * (output == "joint_position")
    bench.wait_for(publisher.get_subscription_count)
    controller = receivers.Controller(model, manager.now())
    for step in ("send", "activate", "send"):
        bench.pause(0.3)
        if step == "send":
            publisher.publish(Float64MultiArray(data=command.tolist()))
            controller.send(manager.now(), command)
        else:
            manager.switch([CONTROLLERS[output]])
            controller.switch(manager.now(), True)
        bench.pause(0.5)
        real = bench.joints()
        assert np.abs(real - controller.run(manager.now(), real)).max() < 0.003
    assert np.abs(real - manager.start).min() > 0.02


@pytest.mark.parametrize("output", ["joint_position", "joint_velocity"])
def test_a_goal_borrows_the_arm_from_the_trajectory_controller(bench, tmp_path, output):
    from controller_manager_msgs.srv import ListControllers

    manager = RealManager(bench, 250, "joint_trajectory")
    text = CELL.replace("joint_position", output).replace("1000", "250")
    bench.up(write_cell(tmp_path, text + "    control.switch_controllers: true\n"))
    bench.wait_for(lambda: bench.said("tracking") and bench.said("inactive"))
    status, said = bench.pbvs("servo", "--timeout", "20")
    is_refused = output == "joint_velocity"  # after which the trajectory controller would leap back
    assert status == is_refused and ("SWITCH_FAILED" in said) == is_refused, said
    bench.pause(0.5)
    listed = bench.call(ListControllers, "/controller_manager/list_controllers").controller
    assert {c.name for c in listed if c.state == "active"} == {JTC, "joint_state_broadcaster"}
    _, positions, _ = manager.joint_states()
    assert np.abs(np.diff(positions, axis=0)).max() < 0.05  # so there is no step at either switch
    assert np.abs(positions[-1] - (manager.start if is_refused else GOAL_JOINTS)).max() < 0.005
