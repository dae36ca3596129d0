"""A UR5 from `example-robot-data`, meshes and all, with kinematics that owe nothing to pbvs_ros."""

import sys
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from support.outside_arm import matrix

_SHARE, _URDF = "cmeel.prefix/share", "example-robot-data/robots/ur_description/urdf/ur5_robot.urdf"
_SITES = [*map(Path, sys.path), *Path(__file__).parents[2].glob(".venv/lib/*/site-packages")]
PACKAGES = next((site / _SHARE for site in _SITES if (site / _SHARE / _URDF).is_file()), None)
_PARTS = ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")
NAMES = [f"{part}_joint" for part in _PARTS]
START = np.array([0.3, -1.6, 1.5, -1.4, -1.5, 0.4])  # the flange looks down, nearly


def urdf():
    return (PACKAGES / _URDF).read_text()


@cache
def _steps():
    """The origin and the axis of each joint from the base to `tool0`."""
    joints = {j.get("name"): j for j in ElementTree.fromstring(urdf()).findall("joint")}
    steps = []
    for joint in (joints[name] for name in (*NAMES, "wrist_3_link-tool0_fixed_joint")):
        xyz, rpy = (
            np.array(joint.find("origin").get(key).split(), float) for key in ("xyz", "rpy")
        )
        axis = "0 0 0" if joint.get("type") == "fixed" else joint.find("axis").get("xyz")
        origin = matrix(xyz, Rotation.from_euler("xyz", rpy).as_rotvec())
        steps.append((origin, np.array(axis.split(), float)))
    return steps


def forward(q):
    """`tool0` in `base_link`."""
    pose = np.eye(4)
    for (origin, axis), angle in zip(_steps(), [*q, 0.0], strict=True):
        pose = pose @ origin @ matrix(rotvec=angle * axis)
    return pose


def joints_at(pose):
    fit = least_squares(lambda q: (forward(q) - pose)[:3].ravel(), START)
    assert fit.cost < 1e-12
    return fit.x


def joints_of(state):
    return np.array([state.position[state.name.index(name)] for name in NAMES])
