"""Who may command the arm, through which controller, and how fast: through the real nodes."""

import sys

import numpy as np
import pytest
from support.cells import CELL, write_cell
from support.limits import OUTSIDE_LIMITS, hardware
from support.outside_arm import NAMES, forward

from pbvs_ros.config.cell import load_cell

pytestmark = pytest.mark.ros
TRAJECTORY = CELL.replace("joint_position", "joint_trajectory").replace("1000", "125")
SLOW = "    control: {max_linear_speed: 0.04, max_angular_speed: 0.15}\n"


def refusal(bench, words):
    bench.wait_for(lambda: words in bench.enable().message)


def test_a_controller_that_is_activated_late_or_swapped_gets_no_step(bench, tmp_path):
    bench.start_outside("manager", "inactive", output="joint_trajectory")
    bench.up(write_cell(tmp_path, TRAJECTORY + SLOW))
    refusal(bench, "is inactive, not active")
    activated = bench.fault("")
    bench.start_servoing()
    bench.wait_for_motion()
    swapped = bench.fault("inactive")
    bench.wait_for(lambda: bench.said("was switched"))
    back = bench.fault("")
    bench.pause(0.5)  # in which nothing may move
    enabled = bench.fault("")
    bench.wait_for(lambda: bench.enable().success)
    bench.wait_for_motion()
    log = bench.finish_outside()
    motion, origin = hardware(log), log["origin"]
    assert (
        log["commands"][0, 0] > activated
        and motion.during(back - origin - 0.01, enabled - origin).is_still
    )
    parts = motion.during(0, swapped - origin - 0.01), motion.during(swapped - origin + 0.01)
    assert all(part.usage(OUTSIDE_LIMITS) < 1.25 for part in parts)


def test_joints_in_another_order_are_refused_by_enable_and_doctor_and_written_by_init(
    bench, tmp_path
):
    bench.start_outside("manager", "reordered")
    bench.up(config := write_cell(tmp_path))
    refusal(bench, f"robot.joints: [{', '.join(NAMES[::-1])}]")
    status, output = bench.pbvs("doctor", "--config", config)
    assert status == 1 and "another order" in output, output
    assert bench.pbvs("init", "--out", "new.yaml")[0] == 0
    cell = load_cell([tmp_path / "new.yaml"])
    assert (cell.arm.output, cell.arm.rate) == ("joint_position", 250)
    assert list(cell.robot.joints) == NAMES[::-1]
    assert not len(bench.finish_outside()["commands"])


def test_a_second_cell_for_the_same_arm_is_refused_and_disturbs_nothing(bench, tmp_path):
    bench.start_outside(output="joint_trajectory")
    bench.up(config := write_cell(tmp_path, TRAJECTORY))
    bench.start_servoing()
    for flags in ([], ["--namespace", "/left"], ["--only", "controller"]):
        status, output = bench.pbvs("up", "--config", config, *flags)
        assert status == 1 and "already" in output and len(output.splitlines()) == 1, output
    bench.wait_for_state("converged")
    assert bench.states.count("idle") == 1
    assert hardware(bench.finish_outside()).usage(OUTSIDE_LIMITS) < 1.25


def test_another_programs_commands_block_the_enable_and_end_a_stream(bench, tmp_path):
    from std_msgs.msg import Float64MultiArray

    bench.start_outside()
    bench.up(write_cell(tmp_path, CELL.replace("1000", "250") + SLOW))
    rival = bench.node.create_publisher(
        Float64MultiArray, "/forward_position_controller/commands", 1
    )
    command = Float64MultiArray(data=bench.joints().tolist())
    timer = bench.node.create_timer(0.02, lambda: rival.publish(command))
    bench.wait_for(lambda: bench.said("another program is commanding"))
    refusal(bench, "another program")
    timer.cancel()  # a publisher that is silent is no rival
    bench.start_servoing()
    bench.wait_for_motion(0.03)
    command.data = bench.joints().tolist()
    timer.reset()
    bench.wait_for_state("fault")
    bench.wait_for_rest()
    assert np.allclose(bench.finish_outside()["commands"][-5:, 1:], command.data)


@pytest.mark.parametrize("node", ["pbvs_controller", "trajectory_generator"])
def test_the_speed_limit_can_be_lowered_while_the_arm_moves_but_not_raised(bench, tmp_path, node):
    bench.start_outside(output="joint_trajectory")
    bench.up(write_cell(tmp_path, TRAJECTORY + SLOW))
    bench.start_servoing()
    bench.wait_for_motion()
    assert "configured 0.04" in bench.set_parameter(node, "control.max_linear_speed", 0.05).reason
    assert bench.set_parameter(node, "control.max_linear_speed", 0.01).successful
    bench.wait_for_motion(0.02)
    lowered = bench.fault("")
    bench.wait_for_motion()
    log = bench.finish_outside()
    motion = hardware(log).during(lowered - log["origin"])
    places = [forward(q)[:3, 3] for q in motion.positions]
    assert 0.005 < 250 * np.linalg.norm(np.diff(places, axis=0), axis=1).max() < 0.0105


def test_a_node_that_runs_alone_keeps_a_limit_that_ros_would_drop(bench, tmp_path):
    from rcl_interfaces.srv import GetParameters

    text = CELL.replace("[0, -0", "[0.0, -0").replace("[0, 0, 0.35]", "[0.0, 0.0, 0.35]")
    text += "trajectory_generator: {ros__parameters: {control: {max_linear_speed: 0.02}}}\n"
    flags = "--ros-args", "--params-file", write_cell(tmp_path, text)
    bench.start(sys.executable, "-m", "pbvs_ros.nodes", "trajectory_generator", *flags)
    service, names = "/pbvs/trajectory_generator/get_parameters", ["control.max_linear_speed"]
    assert bench.call(GetParameters, service, names=names).values[0].double_value == 0.02
