"""Being asked to stop, any number of times and at any moment."""

import signal
import time
from typing import Any

# Ctrl-Z is among them: a suspended generator would leave its last velocity standing.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


class StopRequest:
    """A context in which a stop signal sets `is_set`, and does nothing else.

    A handler can interrupt itself, so it must take no lock, as `threading.Event.set` does. If the
    process `is_ending` with the context, further signals are ignored from then on.
    """

    def __init__(self, is_ending: bool = False) -> None:
        self.is_set, self._is_ending = False, is_ending

    def __enter__(self) -> "StopRequest":
        self._handlers: list[Any] = [signal.signal(n, self._on_signal) for n in STOP_SIGNALS]
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)  # a launcher holds them until now
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in zip(STOP_SIGNALS, self._handlers, strict=True):
            signal.signal(number, signal.SIG_IGN if self._is_ending and self.is_set else handler)

    def wait(self, seconds: float) -> bool:
        """Sleep, unless a stop has been asked for. Returns whether one has."""
        if not self.is_set:
            time.sleep(seconds)
        return self.is_set

    def _on_signal(self, *_: object) -> None:
        self.is_set = True
