"""Who may reach the page. Every request here goes to the test's own server, on loopback."""

import http.client
import time
from pathlib import Path
from unittest.mock import patch

import pytest
from support.browsing import Tab, step_until, viser

from pbvs_ros.cli.main import main
from pbvs_ros.errors import JobError
from pbvs_ros.viewer.server import PrivateServer

UPGRADE = {
    "Upgrade": "websocket",
    "Connection": "Upgrade",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
    "Sec-WebSocket-Version": "13",
}


@pytest.fixture(scope="module")
def server():
    yield (server := PrivateServer(0))
    server.stop()


def ask(server, headers, path="/{token}"):
    facts = {"port": server.get_port(), "token": server.url.rpartition("/")[2]}
    connection = http.client.HTTPConnection("127.0.0.1", server.get_port(), timeout=30)
    headers = {key: value.format(**facts) for key, value in headers.items()}
    connection.request("GET", path.format(**facts), headers=headers)
    response = connection.getresponse()
    response.read()
    connection.close()
    return response


def test_it_listens_on_loopback_only(server):
    tables = filter(Path.exists, (Path("/proc/net/tcp"), Path("/proc/net/tcp6")))
    rows = [line.split() for table in tables for line in table.read_text().splitlines()]
    port = f":{server.get_port():04X}"
    assert [row[1] for row in rows if row[1].endswith(port) and row[3] == "0A"] == [
        f"0100007F{port}"
    ]


@pytest.mark.parametrize(
    ("host", "origin", "status"),
    [
        ("127.0.0.1:{port}", "http://127.0.0.1:{port}", 101),
        ("localhost:9000", "http://localhost:9000", 101),  # through ssh -L
        ("127.0.0.1:{port}", "http://other.invalid", 403),
        ("127.0.0.1:{port}", "http://127.0.0.1:1", 403),  # another program's page on this host
        ("127.0.0.1:{port}", "null", 403),  # a file, or a sandboxed frame
        ("127.0.0.1:{port}", None, 403),
        ("other.invalid:{port}", "http://other.invalid:{port}", 403),  # DNS rebinding
        ("localhost.other.invalid", "http://localhost.other.invalid", 403),
    ],
)
def test_the_websocket_is_only_for_its_own_page(server, host, origin, status):
    headers = UPGRADE | {"Host": host} | ({"Origin": origin} if origin else {})
    assert ask(server, headers).status == status


@pytest.mark.parametrize("path", ["/", "/index.html", "/{token}x", "/?{token}", "/%C3%A9"])
def test_nothing_is_served_without_the_token(server, path):
    assert ask(server, {}, path).status == 403
    assert ask(server, UPGRADE | {"Origin": "http://127.0.0.1:{port}"}, path).status == 403


def test_the_page_may_not_be_framed_or_fetched_under_another_name(server):
    response = ask(server, {}, "/{token}?darkMode")
    assert response.status == 200
    assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
    assert ask(server, {"Host": "other.invalid:{port}"}).status == 403


def test_a_request_to_share_opens_no_tunnel(server):
    with patch("viser._viser.ViserTunnel", side_effect=OSError) as tunnel, Tab(server.url) as tab:
        step_until(tab.read, server.get_clients)
        tab.send("ShareUrlRequest")
        time.sleep(0.5)
    tunnel.assert_not_called()


def test_a_viser_that_passes_by_the_guard_is_refused():
    with (
        patch.object(viser.ViserServer, "__init__", return_value=None),
        patch.object(viser.ViserServer, "stop") as stop,
        pytest.raises(JobError, match="cannot be closed to other web pages"),
    ):
        PrivateServer(0)
    stop.assert_called_once()


@pytest.mark.parametrize("command", ["demo", "up --config a", "replay a --config b --out c"])
def test_without_viser_the_message_says_how_to_install_it(command, capsys):
    with patch("pbvs_ros.viewer.find_spec", return_value=None):
        assert main([*command.split(), "--view"]) == 1
    assert 'pip install "viser' in capsys.readouterr().err
