"""The live page: it listens to the cell only while a browser is connected."""

import os
import select
import sys
import time
from collections import deque
from typing import Any

import viser
from rclpy.executors import SingleThreadedExecutor

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.bringup.context import ros_context
from pbvs_ros.nodes.tools.viewer.commands import Commands
from pbvs_ros.nodes.tools.viewer.feed import Feed
from pbvs_ros.viewer.page import PERIOD, Page
from pbvs_ros.viewer.panel import block, text
from pbvs_ros.viewer.server import PrivateServer
from pbvs_ros.viewer.snapshot import Status, Tone

_PLOTTED = 30.0  # seconds
_STALE = "This page is not up to date, and the arm may be moving. Stop still works."


class LiveView:
    """The page and its buttons. `may_move` adds the one that enables servoing."""

    def __init__(self, server: PrivateServer, cell: Cell, namespace: str, may_move: bool) -> None:
        self._cell, self._namespace, self._target = cell, namespace, cell_target(cell)
        self._commands, self._spinner = Commands(namespace, may_move), SingleThreadedExecutor()
        self._spinner.add_node(self._commands)
        self.page = Page(server, cell, namespace, self._place)
        self._feed: Feed | None = None
        self._errors: deque[tuple[float, float, float]] = deque()
        self._add_button(server, "Stop", False, "red", viser.Icon.PLAYER_STOP_FILLED)
        if may_move:
            self._add_button(server, "Start servoing", True, "gray", viser.Icon.PLAYER_PLAY)
        self._outcome = server.gui.add_html("", order=0.9)

    def step(self) -> None:
        """Whatever goes wrong with the drawing, the page stays up, for the sake of Stop."""
        if self.page.is_watched:
            self._show_outcome()
            try:
                self._feed = self._feed or Feed(self._cell, self._namespace, self._target)
                self._show(self._feed)
            except Exception as error:
                cause = ("viewer", str(error) or type(error).__name__)
                self.page.panel.show_status(Status(Tone.FAULT, _STALE, (cause,)))
        elif self._feed:
            self._feed.destroy_node()
            self._feed = None
            self.page.panel.show_status(Status(Tone.CALM, "Connecting"))  # for the next browser

    def _show_outcome(self) -> None:
        self._spinner.spin_once(0.0)
        said = self._commands.outcome()
        style = f"font-weight:bold;color:{said.tone.value}" if said else ""
        self._outcome.content = block(text(said.headline), style) if said else ""

    def _show(self, feed: Feed) -> None:
        snapshot, now = feed.snapshot(), time.monotonic()
        if error := feed.error(snapshot):
            self._errors.append((now, *error))
        while self._errors and self._errors[0][0] < now - _PLOTTED:
            self._errors.popleft()
        self.page.show(snapshot, error)
        self.page.panel.plot([(row[0] - now, *row[1:]) for row in self._errors])

    def _place(self, camera_M_target: Array) -> str:
        assert self._feed
        return self._commands.place(camera_M_target, self._feed.health.is_enabled(time.monotonic()))

    def _add_button(
        self, server: PrivateServer, label: str, enables: bool, colour: Any, icon: viser.IconName
    ) -> None:
        async def press(_: object) -> None:  # viser runs coroutines in order, and at once
            self._commands.enable(enables)

        order = 0.2 if enables else 0.1
        server.gui.add_button(label, color=colour, icon=icon, order=order).on_click(press)


def serve(cell: Cell, namespace: str, may_move: bool) -> None:
    """Until the standard input is closed. The two lines that it prints are for `ViewerProcess`."""
    parent = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # or a library's print might fill the pipe
    with parent, ros_context([]):
        server = PrivateServer()
        try:
            view, was_watched, spare = LiveView(server, cell, namespace, may_move), False, 0.0
            print(server.url, file=parent)
            while not select.select([sys.stdin], [], [], spare)[0]:
                began = time.monotonic()
                view.step()
                if view.page.is_watched and not was_watched:
                    was_watched = True
                    print("watched", file=parent)
                spare = max(PERIOD / 2, began + PERIOD - time.monotonic())
        finally:
            server.stop()
