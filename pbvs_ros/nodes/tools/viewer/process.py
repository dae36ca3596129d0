"""Starting the viewer in a process of its own, so that it can neither hold up nor end the cell."""

import select
import subprocess
import sys
from pathlib import Path

from pbvs_ros.config.cell import cell_text
from pbvs_ros.config.files import write_text
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import JobError
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.viewer import Rights

_GRACE = 3.0  # seconds for it to end


class ViewerProcess:
    """A context in which the page is served.

    The child writes its address as a line, and another line once a browser has come. It ends when
    its input is closed, as it is if this process dies.
    """

    def __init__(
        self,
        rights: Rights,
        cell: Cell,
        namespace: str,
        folder: Path,
        stop: StopRequest,
        awaits_browser: bool = False,
    ) -> None:
        write_text(file := folder / "viewer.yaml", cell_text(cell))
        self._command = [sys.executable, "-m", str(__package__), str(file), namespace, rights.name]
        self._stop, self._awaits_browser, self._has_ended = stop, awaits_browser, False

    def __enter__(self) -> "ViewerProcess":
        self._child = subprocess.Popen(
            self._command,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        try:
            print(f"Open {self._line()} in a browser on this computer.", flush=True)
            if self._awaits_browser:
                print("Nothing starts until the page is open.", flush=True)
                self._line()
        except BaseException:
            self.__exit__()
            raise
        return self

    def check(self) -> None:
        """Say so, once, if the viewer has died."""
        if not self._has_ended and self._child.poll() is not None:
            self._has_ended = True
            print("The viewer has ended, and its Stop button with it.", file=sys.stderr, flush=True)

    def __exit__(self, *_: object) -> None:
        try:
            self._child.communicate(timeout=_GRACE)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()

    def _line(self) -> str:
        output = self._child.stdout
        assert output
        while not (self._stop.is_set or select.select([output], [], [], 0.1)[0]):
            pass
        if self._stop.is_set:
            raise KeyboardInterrupt
        if not (line := output.readline()):
            raise JobError("the viewer has ended. Its message is above.")
        return line.decode().strip()
