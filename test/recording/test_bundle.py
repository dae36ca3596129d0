"""A recording's own files give the same cell once it is moved and the originals are gone."""

import shutil

import numpy as np
import pytest
import trimesh
from PIL import Image
from support import outside_arm
from support.cells import ROOT
from support.scenes import pose

from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.goal import save_goal, starting_goal
from pbvs_ros.config.obstacle_file import read_obstacles
from pbvs_ros.config.parameter_file import parameter_text
from pbvs_ros.config.target_file import load_target, select_target
from pbvs_ros.estimation.epipolar.taught import load_taught
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.urdf_shapes import disabled_pairs, find_mesh, link_solids
from pbvs_ros.recording.bundle import Bundle

RELEASED = ROOT / "test/released/1"
SQUARE = "v 0 0 0\nv .1 0 0\nv .1 .1 0\nv 0 .1 0\nvt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\n"
GOAL = pose(0.01, 0.02, 0.4, (0.1, 0.2, 0.3))


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def moved(config, tmp_path):
    """The recorded cell, on what might be another machine."""
    (bag := tmp_path / "bag").mkdir()
    (bundle := Bundle(load_cell(config), bag)).save()
    assert not bundle.notes
    shutil.rmtree(tmp_path / "home")
    assert all(str(tmp_path) not in file.read_text() for file in bag.rglob("*.yaml"))
    return load_cell([bag.rename(tmp_path / "elsewhere") / "cell.yaml"])


def textured_part(home, picture):
    write(home / "cad/part.obj", f"mtllib part.mtl\n{SQUARE}usemtl a\nf 1/1 2/2 3/3 4/4\n")
    write(home / "cad/part.mtl", f"newmtl a\nmap_Kd {picture.format(home=home)}\n")
    Image.fromarray(np.array([[10, 20], [30, 40]], np.uint8)).save(write(home / "art/a b.png"))
    return write(home / "job/part.target.yaml", f"kind: mesh\nmesh: {home}/cad/part.obj\n")


@pytest.mark.parametrize("picture", ["../art/a b.png", r"..\art\a b.png", "{home}/art/a b.png"])
def test_a_mesh_keeps_its_texture_and_its_taught_goal(tmp_path, picture):
    target = textured_part(home := tmp_path / "home", picture)
    config = write(home / "job/job.yaml", parameter_text({"target": target.name}))
    save_goal(load_cell([config]), GOAL)
    cell = moved([config], tmp_path)
    assert select_target(cell).texture.images[0].tolist() == [[10, 20], [30, 40]]
    assert np.allclose(starting_goal(cell).camera_M_goal, GOAL)


def test_every_file_of_a_cell_with_an_arm_travels(tmp_path):
    home, box = tmp_path / "home", trimesh.creation.box((0.1, 0.2, 0.3))
    box.export(write(home / "vendor/meshes/link.stl"))
    for name, data in box.export(file_type="gltf").items():
        write(home / "lamp" / name).write_bytes(data)
    shape = '<geometry><mesh filename="package://vendor/meshes/link.stl"/></geometry>'
    arm = outside_arm.urdf().replace("<robot ", '<robot xmlns:xacro="http://ros.org/wiki/xacro" ')
    arm = arm.replace("0 0 0.15", "0 0 $(arg height)")
    write(
        home / "vendor/urdf/arm.xacro",
        arm.replace("</robot>", '<xacro:include filename="b"/></robot>'),
    )
    joint = '<joint name="j" type="fixed"><parent link="tool0"/><child link="hand"/></joint>'
    write(
        home / "vendor/urdf/b",
        f'<robot><link name="hand"><collision>{shape}</collision></link>{joint}</robot>',
    )
    name = arm.split('name="')[1].split('"')[0]
    pair = '<disable_collisions link1="hand" link2="pan_link"/>'
    write(home / "vendor/srdf/arm.srdf", f'<robot name="{name}">{pair}</robot>')
    write(home / "o.yaml", "obstacles: [{sphere: 1e-1}, {name: lamp, mesh: lamp/model.gltf}]")
    write(home / "cfg/tags", "standalone_tags: [{id: 3, size: 0.05}, {id: 4, size: 0.07}]")
    write(home / "a/tag.yaml", "kind: apriltag_ros\nfile: ../cfg/tags\nid: 4")
    write(home / "b/tag.yaml", "kind: chessboard\ncorners: [4, 3]\nsquare: 0.02")
    shutil.copy(RELEASED / "dots.target.yaml", home)
    shutil.copy(RELEASED / "camera.yaml", home)
    values = {"target": "dots.target.yaml", "targets": ["a/tag.yaml", "dots.target.yaml"]}
    values |= {"held.target": "b/tag.yaml", "guard.obstacles": "o.yaml"}
    values |= {"robot.urdf": "vendor/urdf/arm.xacro", "robot.xacro_arguments": ["height:=0.5"]}
    values |= {"robot.base_frame": "base_link", "robot.tip_frame": "tool0"}
    values |= {"camera.wrist.calibration": "camera.yaml"}
    shutil.copy(RELEASED / "mount.yaml", home)
    configs = [write(home / "cell.yaml", parameter_text(values)), home / "mount.yaml"]
    mount = load_cell(configs).camera["wrist"].parent_M_camera

    cell = moved(configs, tmp_path)
    assert np.array_equal(cell.camera["wrist"].parent_M_camera, mount)
    assert load_camera(tmp_path / cell.camera["wrist"].calibration).width == 160
    assert select_target(cell, "tag").markers[0].size == 0.07
    assert len(load_target(tmp_path / cell.held.target).points) == 12
    chain = load_chain(cell)
    assert chain.pose(np.zeros(6), "pan_link")[2, 3] == 0.5
    assert disabled_pairs(chain.urdf, cell.robot)[0] == {frozenset(("hand", "pan_link"))}
    (hand,), (ball, lamp) = (
        link_solids(chain.urdf, "hand"),
        read_obstacles(tmp_path / cell.guard.obstacles),
    )
    assert ball.size == (0.1,)
    for solid, beside in ((hand, cell.robot.urdf), (lamp, cell.guard.obstacles)):
        assert np.allclose(
            trimesh.load(find_mesh(solid.mesh, tmp_path / beside)).extents, box.extents
        )


def test_a_taught_view_travels(tmp_path):
    home = shutil.copytree(RELEASED, tmp_path / "home")
    cell = moved([home / "table.yaml"], tmp_path)
    assert load_taught(cell, is_texture=True).is_at(starting_goal(cell).camera_M_goal)


def test_a_file_that_is_not_on_this_host_is_named_and_the_rest_is_saved(tmp_path):
    values = {"target": str(RELEASED / "dots.target.yaml"), "camera.c.calibration": "gone.yaml"}
    (bundle := Bundle(load_cell([], values), tmp_path)).save()
    assert ["camera.c.calibration" in note for note in bundle.notes] == [True]
    assert load_cell([tmp_path / "cell.yaml"]).target == str(tmp_path / "files/dots.target.yaml")
