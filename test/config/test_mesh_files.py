import numpy as np
import pytest
import trimesh
from PIL import Image

from pbvs_ros.config.target_file import load_target
from pbvs_ros.config.targets import mesh_file
from pbvs_ros.errors import InputError
from pbvs_ros.estimation.appearance.model import Model

POSE = "initial_pose: {xyz: [0, 0, 0.5], quaternion_xyzw: [0, 0, 0, 1]}\n"
SQUARE = "v 0 0 0\nv 0.1 0 0\nv 0.1 0.1 0\nv 0 0.1 0\n"


def load(folder, name="part.obj", rest=POSE):
    (folder / "part.yaml").write_text(f"kind: mesh\nmesh: {name}\n{rest}")
    return load_target(folder / "part.yaml")


@pytest.mark.parametrize("suffix", ["obj", "STL", "ply", "glb", "dae"])
def test_each_format_gives_the_same_box(tmp_path, suffix):
    trimesh.creation.box((40, 20, 10)).export(tmp_path / f"part.{suffix}")
    target = load(tmp_path, f"part.{suffix}", f"scale: 0.001\n{POSE}")
    assert np.ptp(target.points, axis=0) == pytest.approx([0.04, 0.02, 0.01])
    assert target.texture is None
    assert len(Model(target).edges) == 12


def test_the_parts_of_a_scene_keep_their_places(tmp_path):
    scene = trimesh.Scene()
    for x in (0, 0.2):
        place = trimesh.transformations.translation_matrix((x, 0, 0))
        scene.add_geometry(trimesh.creation.box((0.1, 0.1, 0.1)), transform=place)
    scene.export(tmp_path / "part.glb")
    assert load(tmp_path, "part.glb").centre == pytest.approx([0.1, 0, 0], abs=1e-6)


def test_collada_is_scaled_by_its_unit_and_not_turned_by_its_up_axis(tmp_path):
    text = trimesh.creation.box((40, 20, 10)).export(file_type="dae").decode()
    assert "<up_axis>Y_UP" in text
    text = text.replace("<up_axis>", '<unit name="millimetre" meter="0.001"/><up_axis>')
    text = text.replace("<instance_geometry", "<translate>100 0 0</translate><instance_geometry")
    (tmp_path / "part.dae").write_text(text)
    target = load(tmp_path, "part.dae")
    assert np.ptp(target.points, axis=0) == pytest.approx([0.04, 0.02, 0.01])
    assert target.centre == pytest.approx([0.1, 0, 0])


def test_polygons_repeats_and_bad_winding_leave_only_the_true_edges(tmp_path):
    faces = "f 1 2 3 4\nf 3 2 1\nf 1 1 2\nf 2 5 6 7 3\nl 1 3\n"
    (tmp_path / "part.obj").write_text(
        f"{SQUARE}v .1 0 .1\nv .1 .05 .15\nv .1 .1 .1\nv 9 9 9\n{faces}"
    )
    model = Model(load(tmp_path))
    assert len(model.edges) == 8
    assert model.radius < 0.11


def test_a_texture_is_read_the_right_way_up_and_may_be_missing(tmp_path):
    places = "vt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\nusemtl print\nf 1/1 2/2 3/3 4/4\n"
    (tmp_path / "part.obj").write_text(f"mtllib part.mtl\n{SQUARE}{places}")
    assert load(tmp_path).texture is None
    (tmp_path / "part.mtl").write_text("newmtl print\nmap_Kd print.png\n")
    Image.fromarray(np.array([[10, 20], [30, 40]], np.uint8)).save(tmp_path / "print.png")
    target = load(tmp_path)
    at_origin = (target.vertices[target.faces] == 0).all(axis=2)
    assert target.texture.images[0].tolist() == [[10, 20], [30, 40]]
    assert target.texture.places[at_origin][0].tolist() == [0, 1]


def test_vertex_colours_are_a_texture(tmp_path):
    box = trimesh.creation.box((0.1, 0.1, 0.1))
    box.visual.vertex_colors = np.repeat(30 * np.arange(8, dtype=np.uint8)[:, None], 3, axis=1)
    box.export(tmp_path / "part.ply")
    target = load(tmp_path, "part.ply")
    greys = target.texture.images[0][0, (256 * target.texture.places[..., 0]).astype(int)]
    assert (greys == 30 * target.faces).all()


@pytest.mark.parametrize(
    ("name", "content", "rest", "words"),
    [
        ("other.obj", "", POSE, "is not a file"),
        ("part.step", "", POSE, "unknown kind"),
        ("part.obj", SQUARE, POSE, "0 triangles"),
        ("part.ply", "ply\nnonsense", POSE, "cannot be read"),
        ("part.dae", "<COLLADA><asset>", POSE, "cannot be read"),
        ("part.obj", f"{SQUARE}f 1 2 9\n", POSE, "Export it again"),
        ("part.obj", f"v nan 0 0\n{SQUARE}f 1 2 3\n", POSE, "not finite"),
        ("part.obj", f"{SQUARE}f 1 2 2\n", POSE, "no area"),
        ("part.obj", f"{SQUARE}f 1 2 3\n", f"scale: 1000\n{POSE}", "0.001 for millimetres"),
        ("part.obj", f"{SQUARE}f 1 2 3\n", "initial_pose: {}", "initial_pose needs"),
        ("part.obj", f"{SQUARE}f 1 2 3\n", "initial_pose: {xyz: [0, 0, -1]}", "behind the camera"),
        ("part.obj", f"{SQUARE}f 1 2 3\n", f"scales: 1\n{POSE}", 'Did you mean "scale"'),
    ],
)
def test_bad_input_is_named(tmp_path, name, content, rest, words):
    (tmp_path / name.replace("other", "part")).write_text(content)
    with pytest.raises(InputError, match=rf"part\.yaml: .*{words}"):
        load(tmp_path, name, rest)


def test_a_mesh_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(mesh_file, "MAX_TRIANGLES", 11)
    trimesh.creation.box().export(tmp_path / "part.obj")
    with pytest.raises(InputError, match=r"12 triangles.*Decimate"):
        load(tmp_path)
