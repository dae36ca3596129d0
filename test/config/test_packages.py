"""Vendors' descriptions: xacro with `$(find ...)`, and `package://` addresses."""

import numpy as np
import pytest
from support import outside_arm
from support.cells import CELL, write_cell

from pbvs_ros.config.cell import load_cell
from pbvs_ros.errors import InputError
from pbvs_ros.kinematics import xacro_file
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.xacro_file import read_description

ROBOT = '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">{}</robot>'
USER = ROBOT.format(
    '<xacro:include filename="$(find arm_description)/urdf/macro.xacro"/>'
    '<xacro:arm file="$(find arm_description)/config/$(arg model).yaml"/>'
)


def write_package(folder):
    """Laid out as Universal Robots' is, with a macro that loads its lengths from YAML."""
    body = outside_arm.urdf().partition("<robot ")[2].partition(">")[2].replace("</robot>", "")
    body = body.replace("0 0 0.15", "0 0 ${xacro.load_yaml(file)['height']}")
    macro = f'<xacro:macro name="arm" params="file">{body}</xacro:macro>'
    files = {"urdf/macro.xacro": ROBOT.format(macro), "urdf/arm.urdf.xacro": USER}
    files["config/tall.yaml"] = "height: 0.5"
    files["package.xml"] = "<package><name>arm_description</name></package>"
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8-sig" if "macro" in name else "utf-8")


def height(tmp_path, urdf):
    config = write_cell(tmp_path, CELL.replace("arm.urdf", urdf))
    chain = load_chain(load_cell([config], {"robot.xacro_arguments": ["model:=tall"]}))
    return chain.pose(np.zeros(6), "pan_link")[2, 3]


@pytest.mark.parametrize(
    ("variable", "folder", "urdf"),
    [
        (
            "AMENT_PREFIX_PATH",
            "w/share/arm_description",
            "package://arm_description/urdf/arm.urdf.xacro",
        ),
        ("ROS_PACKAGE_PATH", "w/Vendor_ROS2/description", "mine.xacro"),
        ("UNUSED", "Vendor_Description", "Vendor_Description/urdf/arm.urdf.xacro"),
    ],
    ids=["sourced", "on the search path", "only cloned"],
)
def test_a_vendors_package_is_found(tmp_path, monkeypatch, variable, folder, urdf):
    write_package(tmp_path / folder)
    (tmp_path / "mine.xacro").write_text(USER)
    monkeypatch.setenv(variable, f"/nowhere:{tmp_path / 'w'}")
    assert height(tmp_path, urdf) == 0.5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (USER, "package arm_description was not found. Source"),
        (ROBOT.format('<link name="$(arg side)"/>'), "side.*xacro_arguments"),
        (ROBOT.format('<xacro:include filename="/dev/zero"/>'), "is over 16 MB"),
        (ROBOT.format('<link name="${9**9**9**9}"/>'), "did not finish"),
    ],
    ids=["package", "argument", "endless include", "endless expression"],
)
def test_a_failure_is_named(tmp_path, monkeypatch, text, words):
    monkeypatch.setattr(xacro_file, "_CPU_SECONDS", 1 if "finish" in words else 10)
    (path := tmp_path / "arm.xacro").write_text(text)
    with pytest.raises(InputError, match=words):
        read_description(path)
