"""Configuration files and cells for tests."""

import os
from pathlib import Path

import pytest

from pbvs_ros.config.cell import load_cell
from pbvs_ros.estimation import estimator_names
from pbvs_ros.sim.scenario import cell_file
from support import outside_arm

ROOT = Path(__file__).parents[2]
VISP_IMAGES = Path(os.environ.get("VISP_IMAGES", "/usr/share/visp-images-data/ViSP-images"))
needs_visp = pytest.mark.skipif(not VISP_IMAGES.is_dir(), reason="needs Debian's visp-images-data")

FEATURE_ESTIMATORS = [name for name in estimator_names() if not name.startswith("vvs")]
DOTS = """kind: dots
polarity: light
dots: [[-0.07, -0.06, 0], [0.07, -0.06, 0], [0.07, 0.06, 0], [-0.07, 0.06, 0]]
"""
MOUNT = """        parent_frame: tool0
        xyz: [0, -0.05, 0.03]
        quaternion_xyzw: [0, 0, 0, 1]
"""
URDF = "      urdf: arm.urdf\n"
CELL = f"""/**:
  ros__parameters:
    target: dots.target.yaml
    estimator: iaekf
    cameras: [wrist]
    camera:
      wrist:
        image_topic: /camera/image_raw
{MOUNT}    robot:
{URDF}      base_frame: base_link
      tip_frame: tool0
      max_acceleration: 4.0
      max_jerk: 80.0
    arm:
      output: joint_position
      rate: 1000
    goal:
      xyz: [0, 0, 0.35]
"""
OBSTACLES = """obstacles:
  - {name: table, box: [0.8, 1.2, 0.04], xyz: [0.6, 0, -0.2]}
  - {name: lamp, sphere: 0.05, xyz: [0.45, 0.45, 0.4]}
  - {name: post, cylinder: [0.02, 0.8], xyz: [0.6, -0.25, 0.2]}
  - {name: wall, box: [0.04, 1.2, 1.0], xyz: [1.0, 0, 0.3]}
  - {name: gripper, box: [0.06, 0.03, 0.1], xyz: [0, 0, 0.05], frame: tool0}
"""


def write_cell(folder, text=CELL):
    """The files of a cell for the outside arm."""
    (folder / "dots.target.yaml").write_text(DOTS)
    (folder / "arm.urdf").write_text(outside_arm.urdf())
    (folder / "cell.yaml").write_text(text)
    return folder / "cell.yaml"


def write_guarded_cell(folder, text=CELL):
    """The same with collision checks: the arm's own links, a table and four obstacles."""
    file = write_cell(folder, text + "    guard: {obstacles: obstacles.yaml}\n")
    (folder / "arm.urdf").write_text(outside_arm.urdf(is_solid=True))
    (folder / "obstacles.yaml").write_text(OBSTACLES)
    return file


def sim_cell(robot="pa10", **overrides):
    """A simulated arm's cell. A double underscore in a name stands for a dot."""
    return load_cell([cell_file(robot)], {k.replace("__", "."): v for k, v in overrides.items()})
