"""A small sample of each text format that is read, with a function that gives all that it says."""

from dataclasses import fields, is_dataclass

import numpy as np

from pbvs_ros.calibration.easy_handeye import read_mount
from pbvs_ros.calibration.table import read_poses, read_stream
from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.cell import cell_values, load_cell
from pbvs_ros.config.groups.robot import RobotSettings
from pbvs_ros.config.obstacle_file import read_obstacles
from pbvs_ros.config.target_file import load_target
from pbvs_ros.config.targets.mesh_file import read_mesh_file
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.kinematics.urdf import Urdf
from pbvs_ros.kinematics.urdf_shapes import disabled_pairs, link_solids
from pbvs_ros.kinematics.xacro_file import read_description
from support.cells import CELL, DOTS

KALIBR = """cam0:
  camera_model: pinhole
  intrinsics: [610.5, 611, 318, 243.5]
  distortion_model: radtan
  distortion_coeffs: [0.1, -0.2, 0.001, 0.002]
  resolution: [640, 480]
  rostopic: /left/image
"""
ECHO = """header: {frame_id: camera}
height: 480
width: 640
distortion_model: plumb_bob
d: [0.1, -0.2, 0.001, 0.002, 0.0]
k: [610.5, 0.0, 318.0, 0.0, 611.0, 243.5, 0.0, 0.0, 1.0]
p: [600, 0, 318, 0, 0, 600, 243, 0, 0, 0, 1, 0]
binning_x: 0
roi: {x_offset: 0, y_offset: 0, height: 0, width: 0}
---
"""
_PINHOLE = "<px>610.5</px><py>611</py><u0>318</u0><v0>243.5</v0>"
VISP = f"""<?xml version="1.0"?>
<root><camera><name>Camera</name><image_width>640</image_width><image_height>480</image_height>
<model><type>perspectiveProjWithoutDistortion</type>{_PINHOLE.replace("611", "620")}</model>
<model><type>perspectiveProjWithDistortion</type>{_PINHOLE}<kud>0.1</kud><kdu>-0.09</kdu></model>
</camera></root>"""
_ROS = """image_width: 640
image_height: 480
camera_matrix:
  data: [610.5, 0, 318, 0, 611, 243.5, 0, 0, 1]
distortion_model: equidistant
distortion_coefficients:
  data: [0.1, -0.2, 0.001, 0.002]
"""
_INI = """[image]
width
640
height
480
[left]
camera matrix
610.5 0 318
0 611 243.5
0 0 1
distortion
0.1 -0.2 0.001 0.002 0
"""
_OPENCV = """<?xml version="1.0"?>
<opencv_storage><image_width>640</image_width><image_height>480</image_height>
<camera_matrix type_id="opencv-matrix"><data>610.5 0. 318. 0. 611. 243.5 0. 0. 1.</data>
</camera_matrix><dist_coeffs type_id="opencv-matrix"><data>0.1 -0.2 0.001 0.002</data>
</dist_coeffs></opencv_storage>
"""
_URDF = """<?xml version="1.0"?>
<robot name="arm">
  <link name="base"/>
  <link name="upper"><collision><origin xyz="0 0 0.2" rpy="0 0.5 0"/>
    <geometry><cylinder radius="0.05" length="0.4"/></geometry></collision></link>
  <link name="tip"/>
  <joint name="pan" type="revolute"><parent link="base"/><child link="upper"/>
    <origin xyz="0 0 0.15" rpy="0 0 1.5"/><axis xyz="0 0 1"/>
    <limit lower="-2.5" upper="2.5" velocity="1.5" effort="10"/></joint>
  <joint name="slide" type="prismatic"><parent link="upper"/><child link="tip"/>
    <axis xyz="1 0 0"/><limit lower="0" upper="0.5" velocity="0.2" effort="10"/></joint>
</robot>
"""
_SRDF = """<?xml version="1.0"?>
<robot name="arm">
  <disable_collisions link1="base" link2="tip" reason="Never"/>
</robot>
"""
_OBSTACLES = """obstacles:
  - {name: table, box: [1.2, 0.8, 0.04], xyz: [0.4, 0, -0.02]}
  - name: lamp
    sphere: 0.05
  - {name: post, cylinder: [0.02, 0.6], quaternion_xyzw: [0, 0.6, 0, 0.8]}
  - {name: gripper, mesh: gripper.stl, frame: tool0, scale: 0.001}
"""
_TAGS = """tag_bundles:
  - name: plate
    layout:
      - {id: 10, size: 0.05, x: 0.1, qw: 1}
      - {id: 11, size: 0.04, y: -0.1}
"""
_TAG_NODE = """/**:
  ros__parameters:
    family: 36h11
    size: 0.17
    tag:
      ids: [9]
      frames: [dock]
"""
_EASY_HANDEYE = """parameters:
  calibration_type: eye_in_hand
  robot_effector_frame: tool0
  tracking_base_frame: optical
transform:
  translation: {x: 0.01, y: -0.05, z: 0.03}
  rotation: {x: 0.0, y: 0.6, z: 0.0, w: 0.8}
"""
_POSES = "{},x,y,z,qx,qy,qz,qw\n{},0.4,-0.1,0.5,0,0.6,0,0.8\n{},0.45,0.1,0.55,0.6,0,0,0.8\n"
_TETRAHEDRON = "0 0 0\n0.1 0 0\n0 0.2 0\n0 0 0.3\n"
_PLY = "ply\nformat ascii 1.0\nelement vertex 4\n{}element face 2\n{}end_header\n{}".format(
    "".join(f"property float {axis}\n" for axis in "xyz"),
    "property list uchar int vertex_indices\n",
    f"{_TETRAHEDRON}3 0 1 2\n3 0 1 3\n",
)
_OBJ = "".join(f"v {line}\n" for line in _TETRAHEDRON.splitlines()) + "f 1 2 3\nf 1 2 4\n"
_STL = """solid part
facet normal 0 0 1
outer loop
vertex 0 0 0
vertex 0.1 0 0
vertex 0 0.2 0
endloop
endfacet
endsolid part
"""


def _cell(path):
    values = cell_values(load_cell([path]))
    return {k: str(v).removeprefix(str(path.parent)) for k, v in values.items() if k != "goal.file"}


def _arm(path):
    urdf = Urdf(read_description(path), str(path))
    chain = Chain(urdf, RobotSettings(base_frame="base", tip_frame="tip"))
    shapes = [link_solids(urdf, link) for link in urdf.links]
    return chain.pose(np.full(len(chain.names), 0.3)), chain.limits, shapes


def _pairs(path):
    pairs, _ = disabled_pairs(Urdf(_URDF, "arm.urdf"), RobotSettings(srdf=str(path)))
    return sorted(map(sorted, pairs))


def _views(path):
    return [(row.key, row.pose) for row in read_poses(path, "image")]


_TARGETS = {
    "dots": DOTS,
    "markers": "kind: markers\ndictionary: 36h11\nmarkers:\n  - {id: 8, size: 0.053}\n",
    "charuco": "kind: charuco\ndictionary: 4X4_50\nsquares: [5, 4]\nsquare: 0.03\nmarker: 0.02\n"
    "legacy: true\n",
    "chessboard": "kind: chessboard\ncorners: [4, 3]\nsquare: 0.025\n",
    "circles": "kind: circle_grid\ncircles: [4, 3]\nspacing: 0.02\nlarge_dot: top_left\n",
    "polyhedron": "kind: polyhedron\nvertices: [[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1]]\n"
    "faces: [[0, 1, 2], [0, 1, 3]]\ninitial_pose: {xyz: [0, 0, 0.5]}\n",
    "texture": "kind: texture\ndistance: 0.8\n",
    "detected": "kind: detected\ntopic: /detector/pose\nclass_id: mug\nposition_only: true\n",
    "frame": "kind: detected\nframe: tag36h11:3\n",
    "aprilgrid": "target_type: aprilgrid\ntagCols: 2\ntagRows: 2\ntagSize: 0.08\ntagSpacing: 0.3\n",
    "checkerboard": "target_type: checkerboard\ntargetCols: 4\ntargetRows: 3\n"
    "rowSpacingMeters: 0.06\ncolSpacingMeters: 0.06\n",
    "tags": _TAGS,
    "tag_node": _TAG_NODE,
}
_CAMERAS = {"ros.yaml": _ROS, "echo.yaml": ECHO, "kalibr.yaml": KALIBR, "ros.ini": _INI}
_CAMERAS |= {"opencv.xml": _OPENCV, "visp.xml": VISP}
# By the file's name: its text, and its reader.
FORMATS = {
    "cell.yaml": (CELL, _cell),
    "obstacles.yaml": (_OBSTACLES, read_obstacles),
    "arm.urdf": (_URDF, _arm),
    "arm.srdf": (_SRDF, _pairs),
    "handeye.yaml": (_EASY_HANDEYE, read_mount),
    "views.csv": (_POSES.format("image", "a.png", "b.png"), _views),
    "stream.csv": (_POSES.format("t", "1.5", "2.25"), read_stream),
    "part.obj": (_OBJ, read_mesh_file),
    "part.ply": (_PLY, read_mesh_file),
    "part.stl": (_STL, read_mesh_file),
    **{name: (text, load_camera) for name, text in _CAMERAS.items()},
    **{f"{name}.target.yaml": (text, load_target) for name, text in _TARGETS.items()},
}


def plain(value):
    """What a reader gave, as lists that can be compared."""
    if is_dataclass(value):
        return [plain(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, dict):
        return plain(list(value.items()))
    if isinstance(value, np.ndarray):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return f"{value + 0.0:.6g}" if isinstance(value, float) else value
