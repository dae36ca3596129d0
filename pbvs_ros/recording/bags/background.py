"""Writing a bag in a thread of low priority, so that compression and the disk hold up nothing."""

import os
import queue
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from pbvs_ros.errors import InputError
from pbvs_ros.recording.bags.writer import BagWriter

_NICENESS = 10
_FLUSH_PERIOD = 1.0  # seconds
_MAX_BACKLOG = 512 << 20  # bytes that may wait; beyond that, images are left out
_SMALL = 16 << 10  # bytes of a message that is no image, and for which there is twice the room


class BackgroundWriter:
    """A context with the methods of `BagWriter`, which return at once.

    A full disk ends the recording with a warning, and not the cell that is being recorded.
    `left_out` counts the messages that are missing from the bag, by the cause.
    """

    def __init__(self, bag: BagWriter) -> None:
        self.left_out: Counter[str] = Counter()
        self._bag, self._has_ended = bag, False
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._bytes_given = self._bytes_taken = 0  # each is counted by one thread
        self._thread = threading.Thread(target=self._work, name="bag_writer")

    def __enter__(self) -> "BackgroundWriter":
        self._bag.__enter__()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._jobs.put(None)
        self._thread.join()
        for cause, count in self.left_out.most_common(3):
            _warn(f"{count} messages are not in the recording: {cause}")

    def add_topic(self, topic: str, kind: str, is_latched: bool = False) -> None:
        self._jobs.put(partial(self._bag.add_topic, topic, kind, is_latched))

    def add_camera(self, topic: str, kind: str) -> None:
        self._jobs.put(partial(self._bag.add_camera, topic, kind))

    def write(self, topic: str, stamp: float, data: bytes) -> None:
        if self._has_ended:
            return
        room = 2 * _MAX_BACKLOG if len(data) < _SMALL else _MAX_BACKLOG
        if self._bytes_given - self._bytes_taken > room:
            self.left_out["the disk or the processor did not keep up."] += 1
            return
        self._bytes_given += len(data)
        self._jobs.put(partial(self._write, topic, stamp, data))

    def _write(self, topic: str, stamp: float, data: bytes) -> None:
        self._bytes_taken += len(data)
        try:
            self._bag.write(topic, stamp, data)
        except InputError as error:
            self.left_out[f"{topic}: {error}"] += 1

    def _work(self) -> None:
        with suppress(OSError):  # Linux gives each thread a priority of its own
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _NICENESS)
        try:
            due = time.monotonic() + _FLUSH_PERIOD
            while job := self._next_job():
                job()
                if time.monotonic() > due:
                    self._bag.flush()
                    due = time.monotonic() + _FLUSH_PERIOD
            self._bag.__exit__()
        except Exception as error:  # most often a full disk
            cause = getattr(error, "strerror", None) or error
            _warn(f"the recording has stopped ({cause}). What was written still replays.")
        finally:
            self._has_ended = True

    def _next_job(self) -> Callable[[], None] | None:
        try:
            return self._jobs.get(timeout=_FLUSH_PERIOD)
        except queue.Empty:
            return self._bag.flush


def _warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr, flush=True)
