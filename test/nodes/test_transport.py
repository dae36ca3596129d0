import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.cells import sim_cell, write_cell

from pbvs_ros.config.files import shipped
from pbvs_ros.nodes.bringup.isolation import private_domain
from pbvs_ros.nodes.bringup.layout import PARTS, lay_out

VARIABLES = [
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
]


def on_sockets(cell, folder):
    nodes = lay_out(cell, "/pbvs", folder, PARTS)
    return {node.name for node in nodes if "sockets" in str(node.environment)}


@pytest.fixture(autouse=True)
def no_settings(monkeypatch):
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)


def test_only_nodes_without_images_are_kept_off_shared_memory(tmp_path):
    control = {"trajectory_generator", "pbvs_controller"}
    assert on_sockets(sim_cell(), tmp_path) == control | {"pose_estimator"}
    assert on_sockets(sim_cell(estimator="epipolar_pf", target=""), tmp_path) == control


@pytest.mark.parametrize("name", VARIABLES)
def test_the_users_own_settings_are_left_alone(tmp_path, monkeypatch, name):
    monkeypatch.setenv(name, "theirs")
    assert not any(node.environment for node in lay_out(sim_cell(), "/pbvs", tmp_path, PARTS))


@pytest.mark.parametrize("distribution", ["humble", "jazzy", "kilted"])
def test_a_simulation_stays_on_this_host_in_the_way_that_ros_understands(monkeypatch, distribution):
    monkeypatch.setenv("ROS_DISTRO", distribution)
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    with private_domain():
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert os.environ.get("ROS_LOCALHOST_ONLY") == ("1" if distribution == "humble" else None)
        assert os.environ["RMW_IMPLEMENTATION"] == "rmw_fastrtps_cpp"


def test_our_profile_for_the_camera_may_be_set_for_the_whole_shell(tmp_path, monkeypatch):
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    monkeypatch.setenv(VARIABLES[0], str(shipped("fastdds.xml")))
    assert "trajectory_generator" in on_sockets(sim_cell(), tmp_path)


PROBE = """
import time
from pathlib import Path
from pbvs_ros.nodes.bringup.transport import use_sockets
use_sockets()
import rclpy
rclpy.init()
node = rclpy.create_node("probe")
time.sleep(0.6)
sent = next(line for line in Path("/proc/net/dev").read_text().splitlines() if "lab:" in line)
print("/dev/shm/fast" in Path("/proc/self/maps").read_text(), int(sent.split()[10]) > 0)
"""
LAB = """echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6; ip link set lo up
ip link add lab up type veth peer name far && ip link set far up &&
ip addr add 192.0.2.1/24 dev lab && ip route add 224.0.0.0/4 dev lab && exec "$@"
"""


@pytest.mark.ros
@pytest.mark.parametrize(("reach", "leaves"), [("LOCALHOST", False), ("SUBNET", True)])
def test_a_node_on_sockets_has_no_shared_memory_and_keeps_to_its_range(domain, reach, leaves):
    """In a network namespace of its own, whose one link stands for the lab's network."""
    if not shutil.which("ip") or subprocess.run(["unshare", "-n", "true"]).returncode:
        pytest.skip("needs root and iproute2")
    said = subprocess.check_output(
        ["unshare", "-n", "sh", "-c", LAB, "-", sys.executable, "-c", PROBE],
        env=os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": reach},
        text=True,
        timeout=60,
    )
    assert said.split() == ["False", str(leaves)]


# Preloaded into a node, this holds Fast DDS up in each acknowledgement, as a busy host can.
SEND_ACK = (
    "_ZN8eprosima7fastdds4rtps14StatefulReader12send_acknack"
    "EPKNS1_11WriterProxyEPNS1_26RTPSMessageSenderInterfaceEb"
)
SLOW_ACKS = f"""#include <dlfcn.h>
#include <unistd.h>
void {SEND_ACK}(void *reader, void *writer, void *sender, char is_final) {{
  void (*send)(void *, void *, void *, char) =
      dlsym(dlopen("libfastdds.so.3.2", RTLD_NOLOAD | RTLD_LAZY), "{SEND_ACK}");
  usleep(20000);
  send(reader, writer, sender, is_final);
}}
"""
PASSERS_BY = """
import os, random, time, rclpy
from pbvs_ros.nodes.bringup.context import ros_context
for seed in range(30):
    if not os.fork():
        with ros_context([]):
            node = rclpy.create_node("passer_by")
            time.sleep(random.Random(seed).uniform(0.9, 1.15))
            node.destroy_node()
        os._exit(0)
    os.wait()
"""


@pytest.mark.ros
@pytest.mark.slow
def test_a_node_does_not_deadlock_when_our_programs_leave(bench, tmp_path):
    if "libfastdds.so.3.2" not in Path("/proc/self/maps").read_text():
        pytest.skip("needs Fast DDS 3.2")
    library = tmp_path / "slow_acks.so"
    compiler = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library]
    subprocess.run(compiler, input=SLOW_ACKS, text=True, check=True)
    flags = "--only", "controller"
    bench.up(write_cell(tmp_path), *flags, env=os.environ | {"LD_PRELOAD": str(library)})
    assert bench.enable(False).success
    for crowd in [bench.start(sys.executable, "-c", PASSERS_BY) for _ in range(4)]:
        assert crowd.wait() == 0
    assert bench.enable(False).success
