"""Real processes on real DDS: `pbvs up`, the outside cell, and a node that talks to them."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger

from pbvs_ros.nodes.messaging.convert import to_header, to_pose_stamped
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from support.outside_arm import NAMES

PBVS = [sys.executable, "-m", "pbvs_ros.cli"]
OUTSIDE = [sys.executable, "-m", "support.outside_cell"]
TESTS = Path(__file__).parents[1]
QUICK = {"FASTDDS_DEFAULT_PROFILES_FILE": str(TESTS / "support/quick_discovery.xml")}
SLEEPS = ("230", "23", "270", "219", "115", "72", "128")  # system calls, on x86-64 and on arm64
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def children(pid):
    """Command lines by process id."""
    pids = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return {int(child): Path(f"/proc/{child}/cmdline").read_text() for child in pids}


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def stall(pid, seconds):
    """Suspend a generator while it sleeps.

    A stall in the instant in which a trajectory leaves is the one that it cannot allow for, so a
    test must not depend on missing that by luck.
    """
    for _ in range(1000):
        os.kill(pid, signal.SIGSTOP)
        while Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "T":
            pass
        is_asleep = Path(f"/proc/{pid}/syscall").read_text().split()[0] in SLEEPS
        time.sleep(seconds * is_asleep)
        os.kill(pid, signal.SIGCONT)
        if is_asleep:
            return
        time.sleep(0.003)
    raise AssertionError("it never sleeps")


class Bench:
    lifetime = 300  # seconds after which a process is ended, should the test not do so

    def __init__(self, folder):
        self.folder, self._processes = folder, []
        self._context = rclpy.Context()
        self._context.init()
        with patch.dict(os.environ, QUICK):
            self.node = rclpy.create_node("bench", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._states = self.listen(String, "/pbvs/state", LATCHED)
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics", 50)
        self._faults = self.node.create_publisher(String, "/outside/faults", 10)
        self._applied = self.listen(String, "/outside/applied", LATCHED)
        self._clients, self._joints, self._goals, self._outside = {}, None, None, None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.send_signal(
                signal.SIGINT if "ros2 launch" in process.args[-1] else signal.SIGTERM
            )
        for process in self._processes:
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
        self.node.destroy_node()
        self._context.shutdown()

    def start(self, *command, **options):
        """Start a process, which ends with the test."""
        command = ["timeout", "--foreground", "-k", "20", str(self.lifetime), *map(str, command)]
        self._processes.append(subprocess.Popen(command, **options))
        return self._processes[-1]

    def up(self, config, *flags, **options):
        return self.start(*PBVS, "up", "--config", config, *flags, **options)

    def pbvs(self, *arguments):
        """The exit status and the output of a command that ends by itself."""
        self._wait_for_outside()
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        process = self.start(*PBVS, *arguments, cwd=self.folder, **pipes)
        output = process.communicate()[0]
        assert "Traceback" not in output
        return process.returncode, output

    def pid_of(self, up, executable=""):
        """The process of `pbvs up` itself, or of one of its nodes."""
        (pid,) = children(up.pid)
        return next(k for k, v in children(pid).items() if executable in v) if executable else pid

    def start_outside(self, *flags, output="joint_position"):
        """With `stock` among the flags, it is discovered as slowly as a real driver may be."""
        log, env = (
            self.folder / "outside.npz",
            ({} if "stock" in flags else QUICK) | dict(os.environ),
        )
        self._outside = self.start(*OUTSIDE, log, output, *flags, cwd=TESTS, env=env)

    def _wait_for_outside(self):
        """It starts beside `pbvs up`, and is waited for only by what needs it."""
        if self._outside and self._outside.poll() is None:
            self.wait_for(self._faults.get_subscription_count)

    def finish_outside(self):
        """What the outside cell saw."""
        self._wait_for_outside()
        self._outside.terminate()
        assert self._outside.wait(20) == 0
        return np.load(self.folder / "outside.npz")

    def joints(self):
        """The outside arm's newest joint positions."""
        inbox = self._joints = self._joints or Inbox(
            self.node, JointState, "/joint_states", sensor(1)
        )
        inbox.newest()
        states = []
        self.wait_for(lambda: states.append(inbox.newest()) or states[-1])
        return np.array([states[-1].position[states[-1].name.index(name)] for name in NAMES])

    def wait_for_motion(self, distance=0.01):
        start = self.joints()
        self.wait_for(lambda: np.abs(self.joints() - start).max() > distance)

    def wait_for_rest(self):
        def is_still():
            start = self.joints()
            self.pause(0.15)
            return np.abs(self.joints() - start).max() < 1e-6

        self.wait_for(is_still)

    def fault(self, words):
        """Replace the outside cell's faults, and return the time from which they held."""
        count = len(self._applied)
        self._wait_for_outside()
        self.wait_for(lambda: self.node.count_publishers("/outside/applied"))
        self._faults.publish(String(data=words))
        self.wait_for(lambda: len(self._applied) > count)
        return float(self._applied[-1].data)

    def listen(self, kind, topic, qos=10):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    @property
    def states(self):
        return [message.data for message in self._states]

    def forget(self):
        self._diagnostics.clear()

    def said(self, text):
        return any(text in s.message for report in self._diagnostics for s in report.status)

    def value(self, key):
        """The last that a node has given for this key on /diagnostics while it moved the arm."""
        statuses = (
            s for report in self._diagnostics for s in report.status if "moving" in s.message
        )
        return [item.value for status in statuses for item in status.values if item.key == key][-1]

    def learned(self, key):
        """The same in any state, or None."""
        statuses = (status for report in self._diagnostics for status in report.status)
        return {item.key: item.value for status in statuses for item in status.values}.get(key)

    def wait_for(self, condition, timeout=40):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, f"timed out in {self.states}: {self._latest()}"
            self._executor.spin_once(timeout_sec=0.02)

    def _latest(self):
        return {s.name: s.message for report in self._diagnostics for s in report.status}

    def wait_for_state(self, state, timeout=60):
        self.wait_for(lambda: self.states[-1:] == [state], timeout)

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.wait_for(lambda: time.monotonic() > end, seconds + 10)

    def call(self, kind, service, **fields):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        self.wait_for(self._clients[service].service_is_ready)
        # A killed server counts as ready until its lease ends, and its successor misses the
        # request.
        for _ in range(4):
            reply = self._clients[service].call_async(kind.Request(**fields))
            self._executor.spin_until_future_complete(reply, timeout_sec=6)
            if reply.done():
                return reply.result()
        raise AssertionError(f"{service} does not answer")

    def enable(self, data=True, namespace="/pbvs"):
        return self.call(SetBool, f"{namespace}/enable", data=data)

    def aim(self, goal, frame=""):
        """Publish a goal, and return when."""
        if self._goals is None:
            self._goals = self.node.create_publisher(PoseStamped, "/pbvs/goal", 1)
        self.wait_for(self._goals.get_subscription_count)
        self._goals.publish(to_pose_stamped(to_header(0, frame), goal))
        return time.time()

    def set_parameter(self, node, name, value):
        change = Parameter(name, value=value).to_parameter_msg()
        return self.call(
            SetParameters, f"/pbvs/{node}/set_parameters", parameters=[change]
        ).results[0]

    def teach(self):
        return self.call(Trigger, "/pbvs/teach")

    def start_servoing(self, namespace="/pbvs"):
        self.wait_for(lambda: self.said("tracking") and self.said("not enabled"))
        self.wait_for(lambda: self.enable(namespace=namespace).success)
        self.wait_for(lambda: self.said("servoing"))
