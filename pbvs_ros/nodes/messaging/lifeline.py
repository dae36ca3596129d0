"""The local socket on which `velocity_watchdog` learns at once that the generator has died."""

import socket
from array import array
from collections.abc import Sequence
from contextlib import suppress


class Lifeline:
    """The generator's end. Each packet holds the last velocities, then the acceleration limits."""

    def __init__(self, claim: socket.socket) -> None:
        self._server = claim
        self._server.setblocking(False)
        self._server.listen()
        self._peers: list[socket.socket] = []

    @property
    def is_watched(self) -> bool:
        return bool(self._peers)

    def accept(self) -> None:
        with suppress(OSError):
            self._peers.append(self._server.accept()[0])

    def send(self, velocities: Sequence[float], accelerations: Sequence[float]) -> None:
        packet = array("d", [*velocities, *accelerations]).tobytes()
        for peer in list(self._peers):
            try:
                peer.send(packet, socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)
            except BlockingIOError:  # it is behind, and must not hold us up
                pass
            except OSError:
                self._peers.remove(peer)
                peer.close()


def read_packet(packet: bytes) -> tuple[list[float], list[float]]:
    """The velocities and the acceleration limits."""
    numbers = array("d", packet).tolist()
    return numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
