"""Reading shapes, and measuring between them."""

import numpy as np
import pytest
import trimesh
from support import judge
from support.cells import sim_cell
from support.obstacles import cell_with

from pbvs_ros.config.groups.robot import RobotSettings
from pbvs_ros.config.obstacle_file import Form, Solid
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.bodies import Bodies
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.motion.collision.decomposition import cover
from pbvs_ros.motion.collision.pieces import Piece, primitive
from pbvs_ros.motion.collision.scene import Scene
from pbvs_ros.motion.collision.surroundings import Surroundings

SLIDE = np.array([[1.0, 0, 0, 0, 0, 0, 0, 1]])  # one prismatic joint
ARM = """<robot name="arm">
<link name="base"><collision><geometry><box size="0.2 0.2 0.1"/></geometry></collision></link>
<link name="upper"><collision><origin xyz="0.2 0 0.1"/><geometry>{}</geometry></collision></link>
<link name="fore"><collision><origin xyz="0.2 0 0" rpy="0 1.5708 0"/>
  <geometry><cylinder radius="0.03" length="0.4"/></geometry></collision></link>
<link name="finger"><collision><geometry><sphere radius="0.01"/></geometry></collision></link>
<joint name="a" type="continuous"><parent link="base"/><child link="upper"/><axis xyz="0 0 1"/>
  <limit velocity="1"/></joint>
<joint name="b" type="continuous"><parent link="upper"/><child link="fore"/><axis xyz="0 0 1"/>
  <origin xyz="0.4 0 0.03"/><limit velocity="1"/></joint>
<joint name="grip" type="prismatic"><parent link="fore"/><child link="finger"/><axis xyz="0 1 0"/>
  <origin xyz="0.42 0 0"/><limit lower="0" upper="0.05" velocity="1"/></joint>
</robot>"""
MESH = '<mesh filename="package://arm_description/meshes/upper.stl" scale="0.001 0.001 0.001"/>'


def between(moving, fixed):
    pieces = [*(piece.placed(1, [np.eye(4)]) for piece in moving), *fixed]
    scene = Scene.empty(SLIDE).extended(pieces, np.array([piece.row() for piece in pieces]), 0.0)
    return scene.nearest(np.zeros(1)).distance


def surroundings(cell):
    return Surroundings(load_chain(cell), cell)


def small_arm(folder, shape='<box size="0.4 0.05 0.05"/>', **settings):
    (folder / "urdf").mkdir(parents=True, exist_ok=True)
    (file := folder / "urdf/arm.urdf").write_text(ARM.format(shape))
    robot = RobotSettings(str(file), base_frame="base", tip_frame="fore", **settings)
    return surroundings(Cell(robot=robot))


def pairs(shapes):
    return {shapes.scene.names(pair) for pair in range(len(shapes.scene.pairs))}


def random_shape(random):
    form = Form[random.choice(["box", "sphere", "cylinder"])]
    size = 10 ** random.uniform(-2.5, -0.3, {"box": 3, "sphere": 1, "cylinder": 2}[form.name])
    turn = random.normal(size=3) * random.choice([0, 1])  # parallel faces are the hard case
    pose = se3.compose(se3.exp_rotation(turn), random.normal(size=3) * 0.08)
    piece = primitive(Solid("", form, tuple(size), pose)).placed(0, [pose])
    return piece, {form.name: size.tolist() if len(size) > 1 else size[0]}, pose


def test_distances_are_coals_and_never_more():
    random, overlaps = np.random.default_rng(0), 0
    for _ in range(500):
        (a, *first), (b, *second) = random_shape(random), random_shape(random)
        ours, theirs = between([a], [b]), judge.distance(*first, *second)
        overlaps += theirs < 0
        assert ours < max(theirs, 0) + 2e-6 and (theirs < 0 or ours > theirs - 2e-5)
    assert overlaps > 30


@pytest.mark.parametrize("robot", ["pa10", "afma6", "catalyst5"])
def test_the_bodies_move_as_the_chain_does(robot):
    names = load_chain(sim_cell(robot)).names
    chain = load_chain(sim_cell(robot, robot__joints=names[::-1]))
    bodies, q = Bodies(chain), np.linspace(0.1, 0.7, len(names))
    for link in chain.links:
        body, (home,) = bodies.locate(link)
        assert np.allclose(Scene.empty(bodies.joints).motions(q)[body] @ home, chain.pose(q, link))


def open_bin():
    box = trimesh.creation.box([0.4, 0.3, 0.2])
    return box.triangles[box.face_normals[:, 2] < 0.5]


def closed_bin():
    outline = [[0, -0.1], [0.2, -0.1], [0.2, 0.1], [0.19, 0.1], [0.19, -0.09], [0, -0.09]]
    return trimesh.creation.revolve(outline, sections=24).triangles


def flat_ring():
    ring = trimesh.creation.annulus(0.1, 0.2, 0.01, sections=12)
    return ring.triangles[ring.face_normals[:, 2] > 0.5]


@pytest.mark.parametrize(
    "triangles",
    [open_bin(), closed_bin(), flat_ring(), trimesh.creation.torus(0.15, 0.02).triangles],
)
def test_a_concave_mesh_keeps_its_hollow_and_all_of_its_surface(triangles):
    pieces, filled = cover("mesh", np.array(triangles), 0.005, 64)
    assert between([Piece("probe", np.zeros((1, 3)))], pieces) > 0.07 and filled < 0.02
    for point in triangles.mean(axis=1)[:: 1 + len(triangles) // 40]:
        assert between([Piece("probe", point[None])], pieces) < 1e-5


def test_a_fine_convex_mesh_is_one_small_piece_that_holds_it():
    ball = trimesh.creation.icosphere(4, 0.1)
    (piece,), _ = cover("ball", np.array(ball.triangles), 0.005, 64)
    assert len(piece.points) < 250 and piece.ball < 0.004
    assert max(between([Piece("probe", p[None])], [piece]) for p in ball.vertices[::7]) < 1e-5


@pytest.mark.parametrize("way", ["AMENT_PREFIX_PATH", "ROS_PACKAGE_PATH", "beside", "nowhere"])
def test_a_packages_mesh_is_found_or_its_link_is_named_as_unguarded(tmp_path, monkeypatch, way):
    package = tmp_path / "prefix/share/arm_description"
    (package / "meshes").mkdir(parents=True)
    trimesh.creation.box([400, 50, 50]).export(package / "meshes/upper.stl")
    if way.isupper():
        monkeypatch.setenv(way, f"/nowhere:{package.parents[way.startswith('AMENT')]}")
    shapes = small_arm(package if way == "beside" else tmp_path / "else", MESH)
    sizes = [np.ptp(piece.points, axis=0) for piece in shapes.scene.pieces if piece.name == "upper"]
    if way == "nowhere":
        assert not sizes and "ROS_PACKAGE_PATH" in shapes.unguarded["upper"]
    else:
        assert np.allclose(sizes, [[0.4, 0.05, 0.05]]) and not shapes.unguarded


def test_a_finger_is_covered_over_its_range_and_an_srdf_is_found_only_if_it_is_the_arms(tmp_path):
    shapes = small_arm(tmp_path)
    assert np.ptp(shapes.scene.pieces[-1].points[:, 1]) == pytest.approx(0.05)
    assert pairs(shapes) == {"fore and base", "finger and base", "finger and upper"}
    (tmp_path / "srdf").mkdir()
    text = '<robot name="{}"><disable_collisions link1="base" link2="fore"/></robot>'
    (file := tmp_path / "srdf/any.srdf").write_text(text.format("other"))
    assert "fore and base" in pairs(small_arm(tmp_path))
    assert "fore and base" not in pairs(small_arm(tmp_path, srdf=str(file)))
    file.write_text(text.format("arm"))
    assert "fore and base" not in pairs(small_arm(tmp_path))
    file.write_text(text.format("arm").replace("fore", "elbow"))
    with pytest.raises(InputError, match="names no pair"):
        small_arm(tmp_path, srdf=str(file))


def test_pairs_that_always_or_never_touch_are_left_out(tmp_path):
    table = {"name": "table", "box": [1, 1, 0.1], "xyz": [0, 0, -0.05]}
    guarded = pairs(surroundings(cell_with(tmp_path, table)))
    assert {"w2_link and s1_link", "w2_link and table"} <= guarded
    assert not guarded & {"s3_link and s1_link", "s1_link and table", "s2_link and base_link"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("obstacle: []", 'Did you mean "obstacles"'),
        ("obstacles: {name: a}", "must be a list"),
        ("obstacles: [3]", "obstacle 1: is not a mapping"),
        ("obstacles: [{name: a}]", '"a": has no shape'),
        ("obstacles: [{sphere: 1, box: [1, 1, 1]}]", "several shapes"),
        ("obstacles: [{box: [1, 1]}]", "lengths of its sides"),
        ("obstacles: [{box: [1200, 800, 40]}]", "up to 50 metres"),
        ("obstacles: [{sphere: -1}]", "above 0"),
        ("obstacles: [{sphere: .nan}]", "finite"),
        ("obstacles: [{sphere: 1, xyz: [0, 0]}]", "xyz must be a list of 3"),
        ("obstacles: [{sphere: 1, rpy: [0, 0, 1]}]", "rpy is not a field"),
        ("obstacles: [{sphere: 1, quaternion_xyzw: [0, 0, 0, 0]}]", "no rotation"),
        ("obstacles: [{sphere: 1, frame: tool}]", 'Did you mean "tool0"'),
        ("obstacles: [{name: a, sphere: 1}, {name: a, sphere: 2}]", "two obstacles"),
        ("obstacles: [{mesh: gone.stl}]", "gone.stl is not a file"),
        ("obstacles: [{mesh: broken.stl}]", "broken.stl"),
        ("obstacles: [{mesh: huge.stl}]", "Decimate"),
        ("obstacles: [{mesh: millimetres.stl}]", "scale of 0.001"),
        pytest.param("obstacles:\n" + "- {sphere: 1}\n" * 600, "at most 500", id="many"),
        pytest.param("obstacles:\n" + "- {sphere: 1}\n" * 10**6, "too large", id="huge"),
        pytest.param("obstacles: " + "[" * 10**5, "nesting", id="deep"),
    ],
)
def test_a_bad_obstacle_file_gets_one_message(tmp_path, text, message):
    (tmp_path / "broken.stl").write_text("solid\nfacet")
    with (tmp_path / "huge.stl").open("wb") as huge:
        huge.truncate(100 << 20)
    trimesh.creation.box([80, 80, 120]).export(tmp_path / "millimetres.stl")
    (file := tmp_path / "obstacles.yaml").write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        surroundings(sim_cell(guard__obstacles=str(file)))
    assert str(caught.value).startswith(str(file)) and "\n" not in str(caught.value)
