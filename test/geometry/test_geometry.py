import cv2
import numpy as np
import pytest
import transforms3d
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.scenes import CAMERA, RAISED, SQUARE, assert_near, pose

from pbvs_ros.errors import InputError
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.timeline import Timeline
from pbvs_ros.geometry.transform_tree import TransformTree

axes = st.tuples(*[st.floats(-1, 1)] * 3).map(np.array).filter(lambda v: np.linalg.norm(v) > 0.1)
angles = st.sampled_from([0, 1e-13, 1e-7, np.pi - 1e-7, np.pi]) | st.floats(0, np.pi)
turns = st.builds(lambda axis, angle: angle * axis / np.linalg.norm(axis), axes, angles)


@given(turns)
def test_exp_and_log_agree_with_scipy_from_zero_to_a_half_turn(turn):
    rotation = se3.exp_rotation(turn)
    assert np.allclose(rotation, Rotation.from_rotvec(turn).as_matrix(), atol=1e-12)
    assert np.allclose(se3.exp_rotation(se3.log_rotation(rotation)), rotation, atol=1e-12)


@given(turns)
def test_quaternions_are_xyzw_as_in_tf_transformations(turn):
    rotation = se3.exp_rotation(turn)
    x, y, z, w = se3.quaternion(rotation)
    assert np.allclose(transforms3d.quaternions.quat2mat([w, x, y, z]), rotation, atol=1e-12)
    assert np.allclose(se3.rotation_from_quaternion(-3 * np.array([x, y, z, w])), rotation)


@given(turns, turns, axes)
def test_group_laws(first, second, shift):
    a, b = pose(*shift, turn=first), pose(turn=second)
    assert np.allclose(a @ se3.inverse(a), np.eye(4))
    assert np.allclose(se3.plus(a, se3.minus(b, a)), b)
    assert np.allclose(se3.adjoint(a @ b), se3.adjoint(a) @ se3.adjoint(b))


LENSES = [
    ("plumb_bob", (-0.25, 0.08, 0.001, -0.002, 0.01)),
    ("rational_polynomial", (0.5, -0.1, 0.001, 0.002, 0.02, 0.8, -0.05, 0.01)),
    ("equidistant", (-0.02, 0.01, -0.003, 0.001)),
    ("equidistant", (0.0, 0.0, 0.0, 0.0)),
    ("plumb_bob", ()),
]


@pytest.mark.parametrize(("model", "distortion"), LENSES)
def test_lenses_agree_with_opencv_and_invert(model, distortion):
    camera = Camera(640, 480, 500, 510, 318, 242, distortion, model)
    rays = np.vstack([np.random.default_rng(0).uniform(-0.6, 0.6, (50, 2)), [0, 0]])
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    matrix = np.array([[500.0, 0, 318], [0, 510, 242], [0, 0, 1]])
    points = np.column_stack([rays, np.ones(len(rays))])[None]
    pixels = project(points, np.zeros(3), np.zeros(3), matrix, np.array(distortion or [0.0] * 4))[0]
    assert np.allclose(camera.pixels(rays), pixels.reshape(-1, 2), atol=1e-8)
    assert np.allclose(camera.rays(pixels.reshape(-1, 2)), rays, atol=1e-8)


@pytest.mark.parametrize(
    "fields", [(0, 0, 0, 0), (500, np.nan, 1, 1), (500, 500, 1, 1, (), "fisheye")]
)
def test_a_camera_that_is_not_calibrated_is_refused(fields):
    with pytest.raises(InputError):
        Camera(640, 480, *fields)


@pytest.mark.parametrize("points", [SQUARE, RAISED, RAISED[:4], SQUARE / 100])
@pytest.mark.parametrize("turn", [(0, 0, 0), (0, 0, np.pi), (0.6, -0.3, 2.0)])
def test_pnp_is_exact_even_head_on(points, turn):
    truth = pose(z=6 * np.abs(points).max(), turn=turn)
    sighting = pnp.Sighting.of(points, CAMERA.project(se3.transform(truth, points)), CAMERA)
    assert_near(pnp.solve(sighting)[0].camera_M_target, truth, 0.01, 0.01)


def test_the_tree_interpolates_and_survives_a_loop():
    tree = TransformTree()
    tree.add("a", "b", pose(x=0), 1.0)
    tree.add("a", "b", pose(x=1, turn=(0, 0, 1)), 2.0)
    tree.add("b", "a", pose(), None)
    assert np.allclose(dict(tree.ancestors("b", 1.25))["a"], pose(x=0.25, turn=(0, 0, 0.25)))
    assert tree.static_ancestors("a") == ["a", "b"]


def test_a_timeline_is_bounded_and_restarts_with_its_clock():
    timeline = Timeline()
    for index in range(10_000):
        timeline.add(index / 100, index)
    assert len(timeline.stamps) <= 602
    timeline.add(99.9, "late")
    assert timeline.values[-1] == 9999
    timeline.add(0.5, "again")
    assert timeline.values == ["again"]
