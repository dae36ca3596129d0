"""Clients of the viewer's server: a bare one that speaks viser's protocol, and Chromium."""

import shutil
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

viser = pytest.importorskip("viser", reason="the extra `view` is not installed")

import msgspec  # noqa: E402
import zstandard  # noqa: E402
from websockets.sync.client import connect  # noqa: E402


class Tab:
    """What a browser's tab sends and receives, without the drawing."""

    def __init__(self, url):
        self._connection = connect(
            url.replace("http", "ws", 1),
            origin=url.rpartition("/")[0],
            subprotocols=[f"viser-v{viser.__version__}"],
            max_size=None,
            max_queue=None,
            proxy=None,
        )
        self.controls = {}

    def __enter__(self):
        self._socket = self._connection.__enter__()
        place = {"position": (1.0, 1.0, 1.0), "look_at": (0.0, 0.0, 0.0)}
        turn = {"wxyz": (1.0, 0.0, 0.0, 0.0), "up_direction": (0.0, 0.0, 1.0)}
        lens = {"fov": 1.0, "near": 0.01, "far": 10.0, "image_height": 9, "image_width": 9}
        self.send("ViewerCameraMessage", **place, **turn, **lens)
        return self

    def __exit__(self, *_):
        self._socket.close()

    def send(self, kind, **fields):
        self._socket.send(msgspec.msgpack.encode({"type": kind, **fields}))

    def read(self):
        with suppress(TimeoutError):
            while packet := self._socket.recv(0.01):
                size, length = (int.from_bytes(packet[k : k + 8], "little") for k in (0, 8))
                content = zstandard.decompress(packet[16 : 16 + length], size)
                for message in msgspec.msgpack.decode(content)["messages"]:
                    self._note(message)

    @property
    def text(self):
        """The HTML of the side panel."""
        self.read()
        return " ".join(control.get("content", "") for control in self.controls.values())

    def find(self, label):
        self.read()
        shown = (k for k, v in self.controls.items() if v.get("label") == label and v["visible"])
        return next(shown, None)

    def press(self, label, value=True):
        self.send("GuiUpdateMessage", uuid=self.find(label), updates={"value": value})

    def drag(self, position, wxyz=(1.0, 0.0, 0.0, 0.0)):
        self.send("TransformControlsUpdateMessage", name="/placing", position=position, wxyz=wxyz)
        self.send("TransformControlsDragEndMessage", name="/placing")

    def _note(self, message):
        if "uuid" in message:
            news = message.get("props") or message.get("updates") or {}
            self.controls.setdefault(message["uuid"], {}).update(news)


def step_until(step, condition, timeout=120):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        step()


@contextmanager
def chromium():
    """A headless browser that can look up no name. It draws in software, so its priority is low."""
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    flags = [
        "--enable-unsafe-swiftshader",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with api.sync_playwright() as playwright, TemporaryDirectory() as folder:
        (script := Path(folder, "chromium")).write_text(f'#!/bin/sh\nexec nice -n 7 {path} "$@"')
        script.chmod(0o755)
        browser = playwright.chromium.launch(executable_path=script, args=flags)
        try:
            yield browser
        finally:
            browser.close()
