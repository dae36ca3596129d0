import pytest
from support.cells import sim_cell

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
