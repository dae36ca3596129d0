"""Running a cell's nodes as child processes, where there is no `ros2 launch`."""

import ctypes
import signal
import subprocess
import sys
from collections.abc import Sequence
from threading import Event
from typing import IO, Any

from pbvs_ros.errors import InputError, JobError
from pbvs_ros.nodes.executables import STOP_SIGNALS
from pbvs_ros.nodes.layout import NodeSpec

_PR_SET_PDEATHSIG = 1
_GRACE = 10.0  # seconds for a node to end, braking included, before it is killed


class Supervisor:
    """A context in which the nodes run. None outlives it, or this process.

    `stop` is set when a signal asks this process to end.
    """

    def __init__(self, nodes: Sequence[NodeSpec], log: IO[Any] | None = None) -> None:
        self.stop = Event()
        self._nodes, self._log = nodes, log
        self._children: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> "Supervisor":
        self._handlers = [signal.signal(n, lambda *_: self.stop.set()) for n in STOP_SIGNALS]
        prctl = ctypes.CDLL(None).prctl

        def prepare() -> None:
            signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)  # until it has its handlers
            prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))

        for node in self._nodes:
            command = [sys.executable, "-m", "pbvs_ros.nodes", node.executable, "--ros-args"]
            command += ["-r", f"__node:={node.name}", "-r", f"__ns:={node.namespace}"]
            child = subprocess.Popen(
                [*command, *node.parameter_arguments],
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                preexec_fn=prepare,
            )
            self._children.append(child)
        return self

    def check(self) -> None:
        """Raise if a node has ended unasked."""
        for node, child in zip(self._nodes, self._children, strict=True):
            if child.poll() is not None and not self.stop.wait(0.05):
                kind = InputError if child.returncode == 2 else JobError
                raise kind(f"{node.name} ended with status {child.returncode}, so the cell stops.")

    def __exit__(self, *_: object) -> None:
        # The first is the generator: the others, a simulated arm among them, outlast its braking.
        for group in (self._children[:1], self._children[1:]):
            for child in group:
                child.terminate()
            for child in group:
                try:
                    child.wait(_GRACE)
                except subprocess.TimeoutExpired:
                    child.kill()
                    child.wait()
        for number, handler in zip(STOP_SIGNALS, self._handlers, strict=True):
            signal.signal(number, handler)
