"""`./run` hides a sourced ROS installation from its own, but not the vendors' packages in it."""

import os
import subprocess

from support.cells import ROOT

from pbvs_ros.config.files import find_package


def test_a_sourced_package_is_found_through_run(tmp_path, monkeypatch):
    (vendor := tmp_path / "my ws/share/arm_description").mkdir(parents=True)
    start, rest, _ = (ROOT / "run").read_text().partition("check_machine()")
    assert rest  # and is left out, since it would set up an environment
    (tmp_path / "run").write_text(f"{start}sh -c 'echo \"$AMENT_PREFIX_PATH|$ROS_PACKAGE_PATH\"'")
    sourced = {"AMENT_PREFIX_PATH": f"/other:{tmp_path}/my ws", "ROS_PACKAGE_PATH": "/mine"}
    said = subprocess.check_output(["bash", tmp_path / "run"], env=os.environ | sourced, text=True)
    prefixes, packages = said.strip().split("|")
    assert not prefixes and packages.endswith(":/mine")
    monkeypatch.setenv("ROS_PACKAGE_PATH", packages)
    assert find_package("arm_description", ROOT) == vendor
