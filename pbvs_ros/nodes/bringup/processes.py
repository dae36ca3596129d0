"""Running a cell's nodes as child processes, where there is no `ros2 launch`."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import IO, Any

from pbvs_ros.errors import InputError, JobError
from pbvs_ros.nodes.bringup.layout import RESPAWN_DELAY, NodeSpec
from pbvs_ros.nodes.bringup.signals import STOP_SIGNALS, StopRequest

_PR_SET_PDEATHSIG = 1
_GENERATOR = "trajectory_generator"
_GRACE = 10.0  # seconds for a node to end, braking included, before it is killed
_MAX_DEATHS = 4  # of one node within a minute


class NodeProcesses:
    """A context in which the nodes run. None outlives it, or this process.

    Enter `stop` first, so that no signal can interrupt their ending.
    """

    def __init__(
        self, nodes: Sequence[NodeSpec], stop: StopRequest, log: IO[Any] | None = None
    ) -> None:
        self.stop = stop
        self._nodes, self._log = nodes, log
        self._children: dict[NodeSpec, subprocess.Popen[bytes]] = {}
        self._deaths: dict[NodeSpec, list[float]] = {node: [] for node in nodes}

    def __enter__(self) -> "NodeProcesses":
        for node in self._nodes:
            self._start(node)
        return self

    def check(self) -> None:
        """Start again a node that has ended unasked, or raise if the cell cannot go on."""
        now = time.monotonic()
        for node, deaths in self._deaths.items():
            if (child := self._children.get(node)) is None:
                if now > deaths[-1] + RESPAWN_DELAY:
                    self._start(node)
            elif child.poll() is not None and not self.stop.wait(0.05):
                deaths[:] = [death for death in deaths if now - death < 60] + [now]
                fact = f"{node.name} ended with status {child.returncode}"
                if node.is_required or child.returncode == 2 or len(deaths) >= _MAX_DEATHS:
                    kind = InputError if child.returncode == 2 else JobError
                    raise kind(f"{fact}, so the cell stops.")
                log = self._log or sys.stderr
                print(f"{fact}, and will be started again.", file=log, flush=True)
                del self._children[node]

    def __exit__(self, *_: object) -> None:
        # The generator goes first: the others, a simulated arm among them, outlast its braking.
        first = [c for node, c in self._children.items() if node.executable == _GENERATOR]
        for group in (first, [child for child in self._children.values() if child not in first]):
            for child in group:
                child.terminate()
                child.send_signal(signal.SIGCONT)
            for child in group:
                try:
                    child.wait(_GRACE)
                except subprocess.TimeoutExpired:
                    child.kill()
                    child.wait()

    def _start(self, node: NodeSpec) -> None:
        prctl = ctypes.CDLL(None).prctl

        def prepare() -> None:
            signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)  # until it has its handlers
            prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))

        command = [sys.executable, "-m", "pbvs_ros.nodes", node.executable, "--ros-args"]
        command += ["-r", f"__node:={node.name}", "-r", f"__ns:={node.namespace}"]
        self._children[node] = subprocess.Popen(
            [*command, *node.parameter_arguments],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            env=os.environ | node.environment,
            preexec_fn=prepare,
        )
