"""Stop signals, a generator that dies, and an arm that is held: through the real nodes."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest
from support.cells import CELL, write_cell
from support.limits import OUTSIDE_LIMITS, hardware
from support.outside_arm import forward

from pbvs_ros.nodes.bringup.signals import STOP_SIGNALS

pytestmark = pytest.mark.ros


def moving(bench, output, *flags):
    """`pbvs up`, with the arm well under way."""
    bench.start_outside(*flags, output=output)
    text = CELL.replace("joint_position", output).replace("1000", "250")
    up = bench.up(write_cell(bench.folder, text + "    control: {max_linear_speed: 0.08}\n"))
    bench.wait_for(lambda: output != "joint_velocity" or bench.said("watching"))
    bench.start_servoing()
    bench.wait_for_motion(0.03)
    return up


@pytest.mark.parametrize(("victim", "status"), [("", 0), ("trajectory_generator", 1)])
def test_a_hail_of_stop_signals_brakes_the_arm_and_leaves_no_process(bench, victim, status):
    from support.bench import children, is_running

    up = moving(bench, "joint_velocity")
    nodes, pid, random = (
        children(bench.pid_of(up)),
        bench.pid_of(up, victim),
        np.random.default_rng(0),
    )
    handle, deadline = os.pidfd_open(pid), time.monotonic() + 20
    while is_running(pid) and time.monotonic() < deadline:
        for number in random.choice(STOP_SIGNALS, 3):
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(handle, int(number))
        time.sleep(random.uniform(0, 0.01))
    os.close(handle)
    assert up.wait(20) == status
    assert len(nodes) == 5 and not any(map(is_running, nodes))
    velocities = bench.finish_outside()["commands"][:, 1:]
    assert np.abs(np.diff(velocities, axis=0)).max() * 250 <= 4.0 and not velocities[-1].any()


def test_stop_signals_in_quick_succession_never_hang():
    """The handler of the second interrupts that of the first, so it must hold no lock."""
    program = """
from pbvs_ros.nodes.bringup.signals import StopRequest
with StopRequest(is_ending=True) as stop:
    print(flush=True)
    for _ in range(3_000_000):
        stop.wait(0.001)
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        deadline = time.monotonic() + 30
        while process.poll() is None and time.monotonic() < deadline:
            process.send_signal(signal.SIGINT)
            process.send_signal(signal.SIGTERM)
            time.sleep(5e-5)
        process.kill()
    assert process.returncode == 0


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_velocity_generator_that_dies_or_freezes_is_followed_by_zeros(bench, number):
    up = moving(bench, "joint_velocity")
    pid = bench.pid_of(up, "trajectory_generator")
    os.kill(pid, number)
    died = time.time()
    bench.wait_for_rest()
    if number == signal.SIGSTOP:
        os.kill(pid, signal.SIGCONT)
        bench.wait_for(lambda: bench.said("stalled"))
        bench.pause(0.3)  # in which nothing may move
    else:
        assert up.wait(20) == 1
    log = bench.finish_outside()
    motion, died = hardware(log), died - log["origin"]
    print(f"at rest after {motion.rests_from() - died:.2f} s")
    assert not motion.during(died - 0.2, died).is_still and not log["commands"][-1, 1:].any()
    assert motion.rests_from() - died < (0.5 if number == signal.SIGKILL else 0.8)


def test_a_trajectory_generator_that_is_killed_leaves_a_stop_behind(bench):
    up = moving(bench, "joint_trajectory")
    os.kill(bench.pid_of(up, "trajectory_generator"), signal.SIGKILL)
    assert up.wait(20) == 1
    bench.wait_for_rest()
    assert hardware(bench.finish_outside()).usage(OUTSIDE_LIMITS) < 1.25


@pytest.mark.parametrize("output", ["joint_position", "joint_trajectory"])
def test_a_held_arm_is_a_fault_and_stays_put_when_it_is_let_go(bench, output):
    moving(bench, output)
    bench.fault("blocked")
    held = forward(bench.joints())[:3, 3]
    bench.wait_for_state("fault")
    let_go = bench.fault("")
    bench.wait_for(lambda: bench.said("does not follow"))
    bench.wait_for_rest()
    log = bench.finish_outside()
    after = hardware(log).during(let_go - log["origin"]).positions
    assert max(np.linalg.norm(forward(q)[:3, 3] - held) for q in after) < 0.003
