"""Vision on one host and the generator on another, in network namespaces of this test's own."""

import os
import shutil
import subprocess
import time

import numpy as np
import pytest
from support import outside_arm
from support.cells import CELL, write_cell
from support.limits import assert_at_rest, assert_within
from support.scenes import assert_near, pose

from pbvs_ros.config.files import shipped

pytestmark = pytest.mark.ros
HOSTS = {"vision": "192.0.2.1", "generator": "192.0.2.2", "cell": "192.0.2.3"}


def on(host, *command):
    return "ip", "netns", "exec", f"pbvs{os.getpid()}{host}", *map(str, command)


def sh(*command):
    subprocess.run(command, check=True, timeout=20)


@pytest.fixture
def hosts():
    names = [f"pbvs{os.getpid()}{host}" for host in (*HOSTS, "switch")]
    if (
        not (shutil.which("ip") and shutil.which("nft"))
        or subprocess.run(["ip", "netns", "add", names[-1]]).returncode
    ):
        pytest.skip("needs root, iproute2 and nftables")
    try:
        sh(*on("switch", "ip", "link", "add", "br0", "up", "type", "bridge", "mcast_snooping", "0"))
        for name, (host, address) in zip(names, HOSTS.items(), strict=False):
            sh("ip", "netns", "add", name)
            link = f"ip link add {host} master br0 up type veth peer eth0 netns {name}"
            sh(*on("switch", *link.split()))
            for words in (
                "link set lo up",
                "link set eth0 up",
                f"addr add {address}/24 dev eth0",
                "route add 224.0.0.0/4 dev eth0",
            ):
                sh(*on(host, "ip", *words.split()))
        yield
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def lose(percent):
    """Drop this share of the packets between vision and the generator, both ways at once."""
    changes = []
    for host, other in (("vision", "generator"), ("generator", "vision")):
        rule = f"ip saddr {HOSTS[other]} numgen random mod 100 <= {percent - 1} drop"
        chain = f"chain c {{ type filter hook input priority 0; {rule};}}"
        changes.append(
            subprocess.Popen(on(host, "nft", f"flush ruleset; table ip t {{ {chain};}}"))
        )
    assert [change.wait(20) for change in changes] == [0, 0]


def test_packet_loss_is_ridden_out_and_a_cut_link_stops_the_arm(hosts, bench, tmp_path):
    from support.bench import OUTSIDE, PBVS, TESTS

    settings = {  # these hosts share their memory, which real ones do not
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        **({"ROS_LOCALHOST_ONLY": "0"} if "ROS_LOCALHOST_ONLY" in os.environ else {}),
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4?sockets_size=2MB",
        "FASTDDS_DEFAULT_PROFILES_FILE": str(shipped("fastdds_sockets.xml")),
    }
    network = {"env": os.environ | settings}
    config = write_cell(
        tmp_path, CELL.replace("1000", "250") + "    control: {max_linear_speed: 0.08}\n"
    )
    cell = bench.start(
        *on("cell", *OUTSIDE, tmp_path / "log.npz", "joint_position"), cwd=TESTS, **network
    )
    with (tmp_path / "nodes.log").open("w") as output:
        for host, parts in (("vision", "estimation,controller"), ("generator", "generator")):
            bench.start(
                *on(host, *PBVS, "up", "--config", config, "--only", parts),
                stderr=output,
                **network,
            )

    def said(text):
        return text in (tmp_path / "nodes.log").read_text()

    def enable():
        return bench.start(*on("vision", *PBVS, "call", "enable"), **network).wait() == 0

    bench.wait_for(lambda: said("tracking") and enable())
    bench.pause(0.3)
    lose(100)
    cut = time.time()
    bench.wait_for(
        lambda: said("trajectory_generator is not running") and said("stopped for too long")
    )
    lose(10)
    bench.pause(1.5)
    restored = time.time()
    bench.wait_for(lambda: enable())
    bench.wait_for(lambda: said("converged"))
    cell.terminate()
    cell.wait(20)
    log = np.load(tmp_path / "log.npz")
    stamps, commands = log["commands"][:, 0], log["commands"][:, 1:]
    assert np.ptp(commands[(stamps > cut + 1) & (stamps < restored)], axis=0).max() == 0
    assert_within(commands[stamps < restored], 1 / 250, outside_arm.SPEED, 4.0, 80.0)
    assert_at_rest(commands[stamps < restored])
    assert_near(log["truths"][-1, 1:].reshape(4, 4), pose(z=0.35), 0.5, 0.2)
