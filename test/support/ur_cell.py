"""A UR's controllers in the real controller manager, and a user's terminal beside it."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from support import ur_arm
from support.ros2_control import (
    CONTROLLERS,
    ControllerManager,
    TopicLog,
    stock_controllers,
    with_mock_hardware,
)

needs_ur = pytest.mark.skipif(not ur_arm.PACKAGES, reason="needs PyPI's example-robot-data")
SCALED, FORWARD = "scaled_joint_trajectory_controller", CONTROLLERS["joint_position"]


class UrDriver(ControllerManager):
    """The controllers that `ur_control.launch.py` loads for motion, at an e-Series' 500 Hz.

    The scaled one is the plain trajectory controller, from which UR derives it, with UR's settings.
    """

    def __init__(self, bench):
        from sensor_msgs.msg import JointState

        controllers = stock_controllers(ur_arm.NAMES)
        tolerances = {name: {"trajectory": 0.2, "goal": 0.1} for name in ur_arm.NAMES}
        kind, settings = controllers[CONTROLLERS["joint_trajectory"]]
        constraints = {"stopped_velocity_tolerance": 0.2, "goal_time": 0.0} | tolerances
        controllers[SCALED] = kind, settings | {"constraints": constraints}
        description = with_mock_hardware(ur_arm.urdf(), ur_arm.NAMES, ur_arm.START)
        super().__init__(bench, description, 500, controllers, SCALED)
        self._states, self._is_playing = TopicLog(bench, JointState, "/joint_states"), True

    def jog(self, base_M_tip):
        """With the pendant, which stops the External Control program and so its controller."""
        from std_msgs.msg import Float64MultiArray

        pendant = self.bench.node.create_publisher(Float64MultiArray, f"/{FORWARD}/commands", 1)
        self.switch([FORWARD], [SCALED] if self._is_playing else [])
        self._is_playing = False
        for joints in np.linspace(self.joints(), ur_arm.joints_at(base_M_tip), 60):
            pendant.publish(Float64MultiArray(data=joints.tolist()))
            self.bench.pause(0.03)
        self.bench.pause(0.3)
        self.switch([], [FORWARD])
        self.bench.node.destroy_publisher(pendant)

    def press_play(self):
        self.switch([SCALED])
        self._is_playing = True

    def joints(self):
        self.bench.pause(0.15)
        return ur_arm.joints_of(self._states.messages(np.s_[-1:])[0])

    def tip(self):
        return ur_arm.forward(self.joints())

    def path(self, since):
        """The times and the tip's poses, ten a second, from a `time.time()` until now."""
        from support.receivers import seconds

        states = self._states.messages(np.s_[::50])
        states = [state for state in states if seconds(state.header.stamp) > since]
        times = np.array([seconds(state.header.stamp) for state in states])
        return times, np.array([ur_arm.forward(ur_arm.joints_of(state)) for state in states])


class Terminal:
    """A command line that runs in the user's folder, as typed, with `pbvs` on the path."""

    def __init__(self, bench, folder, line):
        from support.bench import PBVS

        self._bench, self._log = bench, bench.folder / f"{time.time():.3f}.log"
        assert line.startswith("pbvs ")
        script = f"exec {' '.join(PBVS)} {line.removeprefix('pbvs ')}"
        workspace = {"ROS_PACKAGE_PATH": str(ur_arm.PACKAGES)}  # as if it were sourced
        with self._log.open("w") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": log, "stderr": log}
            self.process = bench.start(
                "sh", "-c", script, cwd=folder, env=os.environ | workspace, **pipes
            )
        print(f"$ {line}", file=sys.stderr)

    @property
    def output(self):
        return self._log.read_text()

    def wait_for(self, words):
        self._bench.wait_for(lambda: words in self.output or self.process.poll() is not None, 90)
        assert words in self.output, self.output

    def type(self, line):
        self.process.stdin.write(f"{line}\n".encode())
        self.process.stdin.flush()

    def finish(self, status=0):
        """What it printed, once it has ended with this status."""
        self._bench.wait_for(lambda: self.process.poll() is not None, 180)
        self.process.stdin.close()
        print(self.output, file=sys.stderr)
        assert self.process.returncode == status and "Traceback" not in self.output, self.output
        return self.output
