"""The shape of the project: its layers and the files that it ships."""

import ast
import re

import pytest
import yaml
from support.cells import ROOT, sim_cell
from support.patterns import DATA, needs_data

from pbvs_ros.cli.main import main
from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.files import shipped
from pbvs_ros.config.reference import INTERFACE
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.nodes.bringup.rviz import write_rviz_config

LAYERS = [
    "cli",
    "client nodes experiments",
    "recording sim calibration diagnosis viewer",
    "supervision",
    "control",
    "motion",
    "estimation",
    "vision",
    "kinematics",
    "config",
    "geometry",
    "errors process __init__",
]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


def imports():
    for file in (ROOT / "pbvs_ros").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            names = [node.module] if isinstance(node, ast.ImportFrom) else []
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            yield from (
                (file.relative_to(ROOT / "pbvs_ros").with_suffix(""), name) for name in names
            )


def test_imports_point_down_and_only_the_nodes_import_ros():
    for file, name in imports():
        top, _, rest = name.partition(".")
        if top == "pbvs_ros":
            assert DEPTHS[rest.split(".")[0]] >= DEPTHS[file.parts[0]], (file, name)
        if re.fullmatch(r"rclpy|launch.*|cv_bridge|\w+_(msgs|srvs|interfaces)", top):
            assert file.parts[0] == "nodes", (file, name)


def test_estimators_and_the_simulators_rendering_are_strangers():
    for file, name in imports():
        if file.parts[0] == "sim" and file.name != "loop":
            assert not re.match(r"pbvs_ros\.(estimation|geometry\.(camera|pnp|kernels))", name), (
                file
            )


@pytest.mark.parametrize("name", ["pa10", "afma6", "ur", "franka"])
def test_shipped_arms_load_and_say_what_is_unverified(name):
    cell = load_cell([file := shipped(f"{name}.yaml")])
    assert len(cell_target(cell).points) == 6 and "Unverified" in file.read_text()
    assert not cell.robot.urdf or load_chain(cell).names


@needs_data
def test_the_ur_and_franka_files_fit_real_urdfs():
    folder = DATA / "ros-formats/urdf"
    ur = load_cell(
        [shipped("ur.yaml")], {"robot.urdf": str(folder / "ur_description/urdf/ur5_robot.urdf")}
    )
    panda = {
        "robot.base_frame": "panda_link0",
        "robot.tip_frame": "panda_link8",
        "robot.urdf": str(folder / "panda_description/urdf/panda.urdf"),
    }
    assert [
        len(load_chain(cell).names) for cell in (ur, load_cell([shipped("franka.yaml")], panda))
    ] == [6, 7]


def test_rviz_shows_topics_that_the_cell_has(tmp_path):
    manager = yaml.safe_load(write_rviz_config(sim_cell(), "/left", tmp_path).read_text())[
        "Visualization Manager"
    ]
    topics = [
        display[key]["Value"]
        for display in manager["Displays"]
        for key in display
        if key.endswith("Topic")
    ]
    offered = {f"/left/{name.replace('CAMERA', 'wrist')}" for name, _, _ in INTERFACE}
    assert len(set(topics)) == 7 and set(topics) <= offered | {"/left/sim/robot_description"}


def test_the_papers_claims_hold_in_a_quick_rerun(tmp_path):
    assert (
        main(["reproduce", "kalman", "cameras", "catalyst", "--quick", "--out", str(tmp_path)]) == 0
    )
    assert "published" in (tmp_path / "report.html").read_text()
    assert len(list(tmp_path.glob("*.png"))) == 6 and list(tmp_path.glob("kalman-1-*.csv"))
