"""Every kind of fault of the campaign, through the real nodes."""

import os
import signal
import sys
import time

import numpy as np
import pytest
from support import outside_arm
from support.cells import CELL, write_cell
from support.limits import assert_at_rest, assert_within
from support.scenes import pose

pytestmark = pytest.mark.ros
SLOW = CELL + "    control: {max_linear_speed: 0.04, max_angular_speed: 0.15, resume_within: 0.6}\n"
CUTS = {
    "no_images": "no images",
    "frozen": "frozen",
    "covered": "not in view",
    "second": "leapt",
    "zero": "stamped zero",
    "future": "in the future",
    "time_back": "clocks",
    "no_joints": "no recent joint states",
    "nan_joints": "no recent joint states",
    "info_zero": "not calibrated",
    "info_changes": "calibration changed",
}
TROUBLES = {"drop": "images", "repeat": "repeated", "reorder": "out of order"}
UPSTREAM = {
    "feature_extractor": "no features",
    "pose_estimator": "not in view",
    "pbvs_controller": "twists have stopped",
}


class Campaign:
    """Keeps the arm on its way between two goals, and notes when each input was cut."""

    def __init__(self, bench, tmp_path):
        from geometry_msgs.msg import PoseStamped

        bench.start_outside()
        self.bench, self.up, self.cuts = bench, bench.up(write_cell(tmp_path, SLOW)), {}
        self._goals, self._is_far = bench.node.create_publisher(PoseStamped, "/pbvs/goal", 1), True

    def aim(self, goal):
        from pbvs_ros.nodes.messaging.convert import to_header, to_pose_stamped

        self._goals.publish(to_pose_stamped(to_header(0, ""), goal))

    def move(self):
        bench = self.bench
        bench.forget()
        bench.wait_for(lambda: bench.said("tracking") and bench.enable().success)
        self._is_far = not self._is_far
        self.aim(pose(z=0.75 if self._is_far else 0.3))
        bench.wait_for_state("servoing")
        bench.pause(0.4)
        bench.forget()

    def expect_stop(self, name, cause, start):
        bench = self.bench
        bench.wait_for(
            lambda: bench.said(cause) and (bench.said("enable again") or bench.said("fault"))
        )
        bench.pause(0.3)
        self.cuts[name] = start, time.time()

    def finish(self):
        self.up.terminate()
        assert self.up.wait(20) == 0
        log = self.bench.finish_outside()
        stamps, commands = log["commands"][:, 0], log["commands"][:, 1:]
        speeds = np.append(np.linalg.norm(np.diff(commands, axis=0), axis=1), 0)
        was_still = np.append(True, speeds[:-2] == 0)
        starts = np.flatnonzero((np.diff(stamps) > 0.1) & was_still) + 1
        for stream in np.split(np.arange(len(stamps)), starts):
            # Killing a process can cost its peers a few messages, which is no jump of the
            # generator's.
            for run in np.split(stream, np.flatnonzero(np.diff(log["numbers"][stream]) > 1) + 1):
                limits = outside_arm.SPEED, 4.0, 80.0
                assert_within(commands[run], 0.001, *limits, from_rest=run[0] == stream[0])
            assert_at_rest(commands[stream])
        print(f"{np.ptp(log['numbers']) + 1 - len(stamps)} commands were lost")
        assert len(stamps) > 0.95 * np.ptp(log["numbers"])
        for name, (start, stopped) in self.cuts.items():
            first = np.searchsorted(stamps, start)
            braked = stamps[first + np.argmax(speeds[first:] < 0.9 * speeds[first])]
            print(f"{name}: braking after {braked - start:.3f} s")
            assert (
                speeds[first] > 1e-5
                and not speeds[(stamps > stopped) & (stamps < stopped + 0.3)].any()
            )


def test_faults_of_the_camera_and_the_arm(bench, tmp_path):
    campaign = Campaign(bench, tmp_path)
    for fault, cause in CUTS.items():
        campaign.move()
        campaign.expect_stop(fault, cause, bench.fault(fault))
        bench.fault("")
        bench.pause(0.35)
        assert bench.states[-1] in ("lost", "fault")
    for fault, cause in TROUBLES.items():
        campaign.move()
        bench.fault(fault)
        bench.wait_for(lambda cause=cause: bench.said(cause))
        bench.fault("")
    campaign.move()
    campaign.aim(pose(z=np.nan))
    bench.wait_for(lambda: bench.said("not finite"))
    bench.fault("skew")
    bench.wait_for(lambda: bench.said("clocks disagree") and bench.said("enable again"))
    assert "clocks disagree" in bench.enable().message
    campaign.finish()


def test_faults_of_the_nodes_and_the_host(bench, tmp_path):
    campaign = Campaign(bench, tmp_path)
    for node, cause in UPSTREAM.items():
        for number in (signal.SIGSTOP, signal.SIGKILL):
            campaign.move()
            os.kill(pid := bench.pid_of(campaign.up, node), number)
            campaign.expect_stop(f"{node} {number.name}", cause, time.time())
            if number == signal.SIGSTOP:
                os.kill(pid, signal.SIGCONT)
            bench.pause(0.35)
            bench.forget()
            bench.wait_for(lambda: bench.said("tracking") and bench.states[-1] != "servoing")
    campaign.move()
    os.kill(pid := bench.pid_of(campaign.up, "trajectory_generator"), signal.SIGSTOP)
    time.sleep(0.05)
    os.kill(pid, signal.SIGCONT)
    bench.wait_for(lambda: bench.said("stalled"))
    burners = [
        bench.start(sys.executable, "-c", "while True: pass") for _ in range(2 * os.cpu_count())
    ]
    bench.pause(2.0)
    for burner in burners:
        burner.terminate()
    campaign.finish()


def test_an_unreachable_goal_ends_in_a_named_fault(bench, tmp_path):
    bench.start_outside()
    bench.up(write_cell(tmp_path, CELL.replace("0.35]", "3.0]")))
    bench.start_servoing()
    bench.wait_for(lambda: bench.said("out of reach"))
    bench.pause(0.5)
    assert bench.states[-1] == "fault"
    assert_within(bench.finish_outside()["commands"][:, 1:], 0.001, outside_arm.SPEED, 4.0, 80.0)
