"""`pbvs servo`, the client and the action, through the real nodes."""

import os
import signal
import subprocess
import time

import numpy as np
import pytest
from support.bench import PBVS
from support.cells import CELL, DOTS, write_cell
from support.scenes import assert_near, pose

pytestmark = pytest.mark.ros
SLOW = "--xyz 0 0 0.6 --speed 0.02"


def moving(bench, flags=SLOW):
    """A `pbvs servo` whose goal is under way, and its process id."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    process = bench.start(*PBVS, "servo", *flags.split(), **pipes)
    bench.wait_for_motion(0.005)
    return process, bench.pid_of(process)


def test_goals_borrow_the_arm_and_end_with_their_caller(bench, tmp_path):
    from rclpy.action import ActionClient

    from pbvs_interfaces.action import ServoTo
    from pbvs_ros.client import Client, Code

    bench.start_outside("manager", "lent")
    config = (
        CELL.replace("1000", "250")
        + "    control.switch_controllers: true\n    targets: [aside.yaml]\n"
    )
    (tmp_path / "aside.yaml").write_text(DOTS.replace("-0.07", "-0.06").replace("[0.07", "[0.08"))
    up = bench.up(write_cell(tmp_path, config))
    bench.wait_for(lambda: bench.said("tracking") and bench.said("inactive"))
    with Client() as client:
        assert client.servo_to((0, 0, -1)).code is Code.INVALID_GOAL
        assert "Choose from" in client.servo_to(target="absent").message
        phases = []
        assert client.servo_to(
            (0, 0, 0.4), target="aside", on_progress=lambda said: phases.append(said.phase.name)
        )
        arrived = time.time()
        assert "APPROACHING" in phases
    assert "inactive" in bench.enable().message  # the arm has gone back to its own controller

    first, _ = moving(bench)
    _, pid = moving(bench, "--xyz 0 0 0.3 --speed 0.02")
    assert "PREEMPTED" in first.communicate()[0] and first.returncode == 1
    os.kill(pid, signal.SIGKILL)
    killed = time.time()
    bench.wait_for_state("idle")
    bench.wait_for_rest()

    action, goal = (
        ActionClient(bench.node, ServoTo, "/pbvs/servo_to"),
        ServoTo.Goal(max_linear_speed=0.02),
    )
    goal.pose.pose.position.z = 0.6
    bench.wait_for(action.server_is_ready)
    restarted = time.time()
    bench.wait_for((reply := action.send_goal_async(goal)).done)
    bench.wait_for_motion(0.005)
    reply.result().cancel_goal_async()
    bench.wait_for((end := reply.result().get_result_async()).done)
    assert (end.result().status, end.result().result.code) == (5, ServoTo.Result.CANCELED)
    action.destroy()
    assert bench.pbvs("servo", "--timeout", "20")[0] == 0
    up.terminate()
    assert up.wait(20) == 0
    log = bench.finish_outside()
    truths, commands = log["truths"], log["commands"]
    assert_near(truths[truths[:, 0] < arrived][-1, 1:].reshape(4, 4), pose(0.01, 0, 0.4), 0.6, 0.2)
    assert_near(truths[-1, 1:].reshape(4, 4), pose(z=0.35), 0.6, 0.2)
    orphaned = commands[(commands[:, 0] > killed + 0.7) & (commands[:, 0] < restarted), 1:]
    assert np.abs(np.diff(orphaned, axis=0)).max(initial=0) < 1e-6 and restarted < killed + 3


def test_the_pick_demo_takes_its_parts(bench, tmp_path):
    status, output = bench.pbvs("demo", "--scenario", "pick")
    assert status == 0 and output.count("were blind") == 2, output
    errors = output.split("True error at each grasp")[1].split("\n")[0].replace("mm", "").split(",")
    assert len(errors) == 2 and max(map(float, errors)) < 2
    assert "image/gif" in (tmp_path / "pbvs_demo/report.html").read_text()
