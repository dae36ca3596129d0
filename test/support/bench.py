"""Real processes on real DDS: `pbvs up`, the outside cell, and a node that talks to them."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger

PBVS = [sys.executable, "-m", "pbvs_ros.cli"]
OUTSIDE = [sys.executable, "-m", "support.outside_cell"]
TESTS = Path(__file__).parents[1]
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


class Bench:
    def __init__(self, folder):
        self.folder, self._processes = folder, []
        self._context = rclpy.Context()
        self._context.init()
        self.node = rclpy.create_node("bench", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._states = self.listen(String, "/pbvs/state", LATCHED)
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics", 50)
        self._faults = self.node.create_publisher(String, "/outside/faults", 10)
        self._applied = self.listen(String, "/outside/applied", LATCHED)
        self._clients = {}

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
        """Start a process, which ends with the test, or else after five minutes."""
        command = ["timeout", "--foreground", "-k", "20", "300", *map(str, command)]
        self._processes.append(subprocess.Popen(command, **options))
        return self._processes[-1]

    def up(self, config, *flags, **options):
        return self.start(*PBVS, "up", "--config", config, *flags, **options)

    def pid_of(self, up, executable=""):
        """The process of `pbvs up` itself, or of one of its nodes."""
        (pid,) = children(up.pid)
        return next(k for k, v in children(pid).items() if executable in v) if executable else pid

    def start_outside(self, *flags, output="joint_position"):
        self._outside = self.start(*OUTSIDE, self.folder / "outside.npz", output, *flags, cwd=TESTS)
        self.wait_for(lambda: self._faults.get_subscription_count())

    def finish_outside(self):
        """What the outside cell saw."""
        self._outside.terminate()
        assert self._outside.wait(20) == 0
        return np.load(self.folder / "outside.npz")

    def fault(self, words):
        """Replace the outside cell's faults, and return the time from which they held."""
        count = len(self._applied)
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

    def wait_for(self, condition, timeout=40):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, f"timed out in {self.states}: {self._latest()}"
            self._executor.spin_once(0.02)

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
            self._executor.spin_until_future_complete(reply, 6)
            if reply.done():
                return reply.result()
        raise AssertionError(f"{service} does not answer")

    def enable(self, data=True, namespace="/pbvs"):
        return self.call(SetBool, f"{namespace}/enable", data=data)

    def teach(self):
        return self.call(Trigger, "/pbvs/teach")

    def start_servoing(self, namespace="/pbvs"):
        self.wait_for(lambda: self.said("tracking") and self.said("not enabled"))
        self.wait_for(lambda: self.enable(namespace=namespace).success)
        self.wait_for(lambda: self.said("servoing"))
