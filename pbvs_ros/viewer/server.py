"""viser's server, open only to this host's browser at one secret address.

Any web page may open a websocket to a loopback port, and may point its own name at 127.0.0.1. So
each request must name a loopback host, come from no other origin, and know the token in the path.
"""

import io
import logging
import re
import secrets
from collections.abc import Callable
from contextlib import redirect_stdout
from http import HTTPStatus
from typing import Any
from unittest.mock import patch

import viser
import websockets.asyncio.server
from websockets.http11 import Request, Response

from pbvs_ros.errors import JobError
from pbvs_ros.viewer import REQUIREMENT

_FIRST_PORT = 8270  # viser takes the first free one from here
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")  # any port, for `ssh -L`
_REFUSAL = "Open the whole address that pbvs printed. Each start has a new one.\n"
# The page is one file with inline scripts. It may reach nothing but its own websocket.
_POLICY = (
    "default-src data: blob:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline' 'wasm-unsafe-eval' blob: data:; "
    "connect-src ws://{host} data: blob:; form-action 'none'; frame-ancestors 'none'"
)


class PrivateServer(viser.ViserServer):
    """viser has no hook for requests, so ours is slipped in as it opens its socket."""

    def __init__(self, port: int = _FIRST_PORT) -> None:
        self._token, self._is_guarded = secrets.token_urlsafe(16), False
        logging.getLogger("websockets.server").setLevel(logging.CRITICAL)  # of stray connections
        serve = websockets.asyncio.server.serve

        def serve_guarded(*arguments: Any, process_request: Any, **options: Any) -> Any:
            self._is_guarded = True
            return serve(*arguments, process_request=self._guard(process_request), **options)

        with (
            patch.object(websockets.asyncio.server, "serve", serve_guarded),
            redirect_stdout(io.StringIO()),  # its banner gives an address without the token
        ):
            super().__init__("127.0.0.1", port, verbose=False)
        if not self._is_guarded:
            self.stop()
            raise JobError(
                f"viser {viser.__version__} cannot be closed to other web pages. "
                f'Run: pip install "{REQUIREMENT}"'
            )

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.get_port()}/{self._token}"

    def stop(self) -> None:
        with redirect_stdout(io.StringIO()):
            super().stop()

    def request_share_url(self, verbose: bool = True) -> None:
        """A client can ask for viser's public tunnel even where the button is hidden."""

    def _guard(self, answer: Callable[[Any, Request], Response | None]) -> Any:
        def guarded(connection: Any, request: Request) -> Response | None:
            if not self._admits(request):
                return connection.respond(HTTPStatus.FORBIDDEN, _REFUSAL)
            request.path = "/"
            if response := answer(connection, request):
                policy = _POLICY.format(host=request.headers["Host"])
                response.headers["Content-Security-Policy"] = policy
                response.headers["Referrer-Policy"] = "no-referrer"
            return response

        return guarded

    def _admits(self, request: Request) -> bool:
        hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
        if len(hosts) != 1 or not _LOOPBACK.fullmatch(hosts[0]):
            return False
        if (origins or "Upgrade" in request.headers) and origins != [f"http://{hosts[0]}"]:
            return False
        token = request.path.partition("?")[0].strip("/")
        return secrets.compare_digest(token.encode(errors="replace"), self._token.encode())
