import os

import pytest
from support.cells import sim_cell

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
