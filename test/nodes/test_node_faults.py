"""Every kind of fault of the campaign, through the real nodes, judged at the hardware."""

import os
import signal
import sys
import time

import numpy as np
import pytest
from support.cells import CELL, write_cell
from support.limits import OUTSIDE_LIMITS, hardware
from support.outside_arm import GOAL_JOINTS, forward
from support.scenes import pose

pytestmark = pytest.mark.ros
SLOW = CELL.replace("joint_position", "joint_trajectory").replace("1000", "125")
SLOW += "    control: {max_linear_speed: 0.04, max_angular_speed: 0.15, resume_within: 0.6}\n"
# The campaign without ROS holds braking to 0.2 s. This leaves room for a host that is held up, and
# is still short of brakes that are a quarter of a second late.
LATEST_BRAKING = 0.35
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
    "stray": "two sources",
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
        bench.start_outside("rate=500", output="joint_trajectory")
        self.bench, self.up, self.cuts = bench, bench.up(write_cell(tmp_path, SLOW)), {}
        self._is_far = True

    def move(self):
        """Set the arm going. A new controller must first be heard of, and then hear of the goal."""
        bench, self._is_far = self.bench, not self._is_far
        bench.forget()
        bench.wait_for(lambda: bench.said("tracking"))
        start = bench.joints()

        def is_under_way():
            bench.aim(pose(z=0.75 if self._is_far else 0.3))
            if self.cuts:
                self.cuts[next(reversed(self.cuts))].setdefault("enabled", time.time())
            if not bench.enable().success:
                return False
            bench.pause(0.1)
            return np.abs(bench.joints() - start).max() > 0.015 and bench.states[-1] == "servoing"

        bench.wait_for(is_under_way, 60)
        bench.forget()

    def expect_stop(self, name, cause, start, needs_enable=("enable again", "fault")):
        bench, self.cuts[name] = self.bench, {"start": start}
        bench.wait_for(lambda: bench.said(cause) and any(map(bench.said, needs_enable)))
        bench.pause(0.3)  # in which the arm comes to rest

    def finish(self):
        """No limit was passed, and after each cut the arm braked, and stood until the enable."""
        self.up.terminate()
        assert self.up.wait(20) == 0
        log = self.bench.finish_outside()
        motion, origin = hardware(log), log["origin"]
        assert motion.usage(OUTSIDE_LIMITS) < 1.25 and np.isfinite(motion.rests_from())
        assert log["received"] > 500 and log["lost"] == 0
        for name, cut in self.cuts.items():
            start, enabled = cut["start"] - origin, cut.get("enabled", np.inf) - origin
            braking = motion.during(start, enabled).brakes_from(OUTSIDE_LIMITS) - start
            print(f"{name}: braking after {braking:.3f} s")
            assert not motion.during(start - 0.5, start).is_still, name
            assert braking < LATEST_BRAKING, name


def test_faults_of_the_camera_and_the_arm(bench, tmp_path):
    campaign = Campaign(bench, tmp_path)
    for fault, cause in TROUBLES.items():
        campaign.move()
        bench.fault(fault)
        bench.wait_for(lambda cause=cause: bench.said(cause))
        bench.fault("")
    for fault, cause in CUTS.items():
        campaign.move()
        campaign.expect_stop(fault, cause, bench.fault(fault))
        bench.fault("")
        bench.pause(0.35)  # in which nothing may move
    campaign.move()
    campaign.expect_stop("goal", "not finite", bench.aim(pose(z=np.nan)), ["refused"])
    assert "refused" in bench.enable().message
    campaign.move()
    campaign.expect_stop("skew", "clocks", bench.fault("skew"))
    bench.wait_for(lambda: "clocks disagree" in bench.enable().message)
    campaign.finish()


def test_faults_of_the_nodes_and_the_host(bench, tmp_path):
    from support.bench import stall

    campaign = Campaign(bench, tmp_path)
    campaign.move()
    for seconds in (0.02, 0.25, 0.05):
        stall(bench.pid_of(campaign.up, "trajectory_generator"), seconds)
        campaign.move()
    for node, cause in UPSTREAM.items():
        for number in (signal.SIGSTOP, signal.SIGKILL):
            campaign.move()
            os.kill(pid := bench.pid_of(campaign.up, node), number)
            needs_enable = ["enable again", "fault", "for too long"]
            campaign.expect_stop(f"{node} {number.name}", cause, time.time(), needs_enable)
            if number == signal.SIGSTOP:
                os.kill(pid, signal.SIGCONT)
            bench.pause(0.35)  # in which nothing may move
    bench.wait_for(lambda: "goal was lost" in bench.enable().message)
    campaign.move()
    burners = [
        bench.start(sys.executable, "-c", "while True: pass") for _ in range(2 * os.cpu_count())
    ]
    bench.pause(2.0)
    for burner in burners:
        burner.terminate()
    campaign.finish()


def test_an_unreachable_goal_ends_at_rest_and_says_what_is_left(bench, tmp_path):
    bench.start_outside(output="joint_trajectory")
    box = "    guard: {workspace_min: [-2.0, -2.0, -2.0], workspace_max: [2.0, 2.0, HIGH]}\n"
    box = box.replace("HIGH", f"{forward(GOAL_JOINTS)[2, 3] + 0.2:.3f}")
    bench.up(write_cell(tmp_path, SLOW.split("    control:")[0] + box))
    bench.wait_for(lambda: bench.said("tracking"))
    status, output = bench.pbvs("servo", "--xyz", 0, 0, 0.6, "--free", "rz", "--timeout", 30)
    assert status == 1 and "OUT_OF_REACH" in output and "edge of the workspace" in output, output
    motion = hardware(bench.finish_outside())
    assert "fault" not in bench.states and motion.usage(OUTSIDE_LIMITS) < 1.25
    assert max(forward(q)[2, 3] for q in motion.positions[::10]) < forward(GOAL_JOINTS)[2, 3] + 0.2
