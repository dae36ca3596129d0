"""Each output in closed loop, against a model of its receiver."""

import numpy as np
import pytest
from support import outside_arm
from support.cells import CELL, write_cell
from support.limits import OUTSIDE_LIMITS, assert_at_rest, assert_within, hardware
from support.scenes import assert_near, pose

pytestmark = pytest.mark.ros


def servo(bench, config, namespace="/pbvs"):
    up = bench.up(config, "--namespace", namespace)
    bench.start_servoing(namespace)
    bench.wait_for(lambda: bench.said("converged"))
    assert bench.enable(False, namespace).success
    bench.pause(0.5)
    up.terminate()
    assert up.wait(20) == 0
    log = bench.finish_outside()
    assert log["refused"] == 0
    assert_near(log["truths"][-1, 1:].reshape(4, 4), pose(z=0.35), 0.5, 0.2)
    return log


@pytest.mark.parametrize(
    ("output", "rate"),
    [("joint_velocity", 500), ("joint_trajectory", 250), ("twist", 100), ("pose", 125)],
)
def test_an_output_converges_and_none_of_its_commands_is_refused(
    bench, tmp_path, monkeypatch, output, rate
):
    if output == "pose":  # this one also shows that the nodes can do without rclpy's internals
        monkeypatch.setenv("PBVS_PUBLIC_RCLPY", "1")
    bench.start_outside("humble", "rate=500", output=output)
    config = write_cell(tmp_path, CELL.replace("joint_position", output).replace("1000", str(rate)))
    log = servo(bench, config)
    commands = log["commands"][:, 1:]
    if output in ("joint_velocity", "twist"):
        assert not commands[-1].any()
        commands = np.cumsum(commands, axis=0) / rate
    if output == "joint_trajectory":
        assert hardware(log).usage(OUTSIDE_LIMITS) < 1.25
    elif output == "joint_velocity":
        assert_within(commands, 1 / rate, outside_arm.SPEED, 4.0, 80.0)
    else:
        assert np.linalg.norm(np.diff(commands[:, :3], axis=0), axis=1).max() * rate < 0.205
    assert_at_rest(commands)


def test_simulated_time_paces_the_commands_in_another_namespace(bench, tmp_path):
    bench.start_outside("sim_time")
    config = write_cell(tmp_path, CELL.replace("1000", "200") + "    use_sim_time: true\n")
    commands = servo(bench, config, "/left")["commands"]
    assert len(commands) / np.ptp(commands[:, 0]) == pytest.approx(200, rel=0.1)  # 400 by the wall
    assert_within(commands[:, 1:], 1 / 200, outside_arm.SPEED, 4.0, 80.0)


def test_trajectories_follow_simulated_time(bench, tmp_path):
    bench.start_outside("sim_time", output="joint_trajectory")
    text = CELL.replace("joint_position", "joint_trajectory").replace("1000", "100")
    servo(bench, write_cell(tmp_path, text + "    use_sim_time: true\n"))


def test_large_colour_images_arrive_and_their_camera_info_is_scaled(bench, tmp_path, monkeypatch):
    from pbvs_ros.config.files import shipped

    monkeypatch.setenv("FASTDDS_DEFAULT_PROFILES_FILE", str(shipped("fastdds.xml")))
    bench.start_outside("large")
    monkeypatch.delenv("FASTDDS_DEFAULT_PROFILES_FILE")
    servo(bench, write_cell(tmp_path, CELL.replace("1000", "250")))
    assert bench.said("it is scaled")
