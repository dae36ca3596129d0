"""Markers, boards and circle grids in rendered images."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.patterns import FILES, centred, misses, pattern, tracker_for
from support.scenes import CAMERA, OPTICS, pose

from pbvs_ros.config.targets.dictionaries import dictionary
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.sim.render import Renderer
from pbvs_ros.vision.trackers import compile_kernels

GRIDS = ["chessboard", "charuco", "circles", "asymmetric"]


def scene(name, **changes):
    target = pattern(name, **changes)
    return target, Renderer(OPTICS, target).render, tracker_for(target)


def forbid_search(tracker):
    tracker._search = lambda *_: pytest.fail("searched the whole image")


@pytest.mark.parametrize("name", FILES)
def test_features_are_found_without_bias(name):
    (target, render, _), random, errors = scene(name), np.random.default_rng(1), []
    compile_kernels(target)
    for _ in range(5):
        truth = centred(
            target, *random.uniform(-0.06, 0.06, 2), 0.5, turn=random.uniform(-0.6, 0.6, 3)
        )
        features = tracker_for(target).track(render([truth]), 0.0, CAMERA)
        assert len(features) == len(target.points)
        errors.append(features.pixels - CAMERA.project(se3.transform(truth, target.points)))
    assert np.abs(errors).max() < 0.08 and np.abs(np.mean(errors, axis=(0, 1))).max() < 0.01


@pytest.mark.parametrize("name", FILES)
def test_clutter_and_blank_images_show_no_target(name):
    _, render, tracker = scene(name)
    blanks = [np.full(shape, 200, np.uint8) for shape in ((480, 640), (12, 9))]
    for image in [render([pose(0.6, -0.4, 0.5)]), render([pose(-0.6, 0.5, 0.7)]), *blanks]:
        assert not tracker.track(image, 0.0, CAMERA)


@pytest.mark.parametrize("name", ["marker", "bundle", "square_chessboard", "charuco", "circles"])
def test_a_half_turn_is_followed_in_windows_and_keeps_its_labels(name):
    target, render, tracker = scene(name)
    for frame, angle in enumerate(np.cumsum(np.minimum(0.025 * np.arange(27), 0.14))):
        truth = centred(target, 0.01 * angle, turn=(0, 0, angle))
        features = tracker.track(render([truth]), frame / 30, CAMERA)
        assert len(features) == len(target.points) and misses(features, target, truth).max() < 0.15
        forbid_search(tracker)


@pytest.mark.parametrize(
    ("name", "angle"), [("chessboard", 2), ("square_chessboard", 1), ("circles", 2)]
)
def test_the_look_alike_nearest_to_the_goal_or_the_expected_pose_is_taken(name, angle):
    target, render, tracker = scene(name)
    image, alike = render([centred(target)]), centred(target, turn=(0, 0, angle * np.pi / 2))
    tracker.goal = alike @ pose(z=0, turn=(0.2, 0, 0.4))
    assert misses(tracker.track(image, 0.0, CAMERA), target, alike).max() < 0.1
    for frame in range(1, 5):  # another camera has settled on the other
        features = tracker.track(image, frame / 30, CAMERA, centred(target))
    assert misses(features, target, centred(target)).max() < 0.1


@pytest.mark.parametrize(
    "name", ["chessboard", "charuco", "large_dot", "unnamed large_dot", "asymmetric"]
)
def test_a_pattern_that_shows_its_orientation_keeps_it_through_a_sudden_turn(name):
    changes = {"squares": [7, 5]} if name == "charuco" else {}  # its squares alone look alike
    target, render, tracker = scene(name.split()[-1], **changes)
    if name.startswith("unnamed"):
        tracker = tracker_for(pattern("circles", circles=[6, 6]))
    for stamp, angle in ((0, 0), (0.03, np.pi), (10, 0), (20, 3)):
        truth = centred(target, turn=(0, 0, angle))
        assert misses(tracker.track(render([truth]), stamp, CAMERA), target, truth).max() < 0.1


@pytest.mark.parametrize("name", [*GRIDS, "bundle"])
def test_a_partly_covered_target_is_followed(name):
    target, render, tracker = scene(name)
    tracker.track(render([centred(target)]), 0.0, CAMERA)
    count = len(target.points)
    for frame, hidden in enumerate([range(count // 3), range(count // 3), ()], 1):
        truth = centred(target, 0.002 * frame)
        features = tracker.track(render([truth], hidden), frame / 30, CAMERA)
        assert len(features) >= (count // 2 if hidden else count)
        assert not set(features.ids) & set(hidden) and misses(features, target, truth).max() < 0.15


@pytest.mark.parametrize("name", ["charuco", "circles", "bundle"])
def test_a_partly_covered_target_is_found(name):
    target, render, tracker = scene(name)
    features = tracker.track(render([centred(target)], [0, 1, 2, 3]), 0.0, CAMERA)
    assert len(features) >= len(target.points) - 6
    assert misses(features, target, centred(target)).max() < 0.15


@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_is_followed_half_out_of_the_image(name):
    target, render, tracker = scene(name)
    for frame in range(25):
        truth = centred(target, 0.0004 * frame**2, z=0.4)
        features = tracker.track(render([truth]), frame / 30, CAMERA)
        assert misses(features, target, truth).max() < 0.2
    assert len(features) < 0.7 * len(target.points)


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("hidden", [(), (12,)])
def test_a_jump_by_whole_squares_does_not_shift_the_labels(name, hidden):
    target, render, tracker = scene(name)
    tracker.track(render([centred(target)]), 0.0, CAMERA)
    jump = target.points[1] * (1 if name == "asymmetric" else 2)
    truth = centred(target) @ se3.pose(jump)
    features = tracker.track(render([truth], hidden), 0.03, CAMERA)
    if features or not (hidden and name == "chessboard"):  # that one must be whole to be found
        assert misses(features, target, truth).max() < 0.15


@pytest.mark.parametrize(
    ("name", "smaller"), [("chessboard", {"corners": [7, 6]}), ("circles", {"circles": [6, 5]})]
)
def test_a_part_of_a_larger_grid_is_not_the_target(name, smaller):
    target, render, _ = scene(name)
    assert not tracker_for(pattern(name, **smaller)).track(render([centred(target)]), 0.0, CAMERA)


def test_a_charuco_board_is_followed_while_motion_blurs_its_markers():
    target, render, tracker = scene("charuco")
    assert tracker.track(render([centred(target)]), 0.0, CAMERA)
    image = render([centred(target, x) for x in np.linspace(-0.003, 0.003, 7)])
    assert misses(tracker.track(image, 0.03, CAMERA), target, centred(target)).max() < 0.3


@pytest.mark.parametrize("name", ["marker", *GRIDS])
def test_a_fisheye_lens_bends_no_feature(name):
    target, lens = (
        pattern(name),
        Camera(640, 480, 400, 400, 320, 240, (0.02, 0, 0, 0), "equidistant"),
    )
    flat = replace(OPTICS, centre=(0, 240), distortion=(0, 0, 0, 0), noise=0)
    truth = centred(target, 0.22, z=0.42, turn=(0.2, 0.2, 0.1))
    rays = lens.rays(np.indices((640, 480)).T.reshape(-1, 2).astype(float)).reshape(480, 640, 2)
    places = (flat.focal * rays + flat.centre).astype(np.float32)
    image = cv2.remap(Renderer(flat, target).render([truth]), places, None, cv2.INTER_LINEAR)
    features = tracker_for(target).track(image, 0.0, lens)
    assert len(features) == len(target.points)
    assert misses(features, target, truth, lens).max() < 0.12


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["bundle", *GRIDS])
def test_an_absurd_expected_pose_does_no_harm(name):
    (target, render, tracker), random = scene(name), np.random.default_rng(0)
    image = render([centred(target)])
    tracker.wanted, tracker._search = np.arange(len(target.points)), lambda *_: None
    for depth in np.tile([-0.3, 0, 1e-5, 0.02, 0.1, 0.45, 500], 8):
        expected = pose(*random.normal(0, 0.05, 2), depth, random.normal(0, 1, 3))
        assert np.isfinite(tracker.track(image, 0.0, CAMERA, expected).pixels).all()


def test_another_marker_in_the_same_place_is_not_followed():
    _, render, tracker = scene("marker")
    _, render_other, _ = scene("marker", markers=[{"id": 9, "size": 0.12}])
    assert tracker.track(render([pose()]), 0.0, CAMERA)
    assert not tracker.track(render_other([pose()]), 0.03, CAMERA, pose())


@pytest.mark.parametrize("name", [*GRIDS, "bundle"])
def test_only_wanted_features_are_measured(name):
    target, render, tracker = scene(name)
    truth = centred(target, turn=(0.2, 0.1, 0))
    image = render([truth])
    forbid_search(tracker)
    for wanted in ([5], [1, 4, 10], [0, 3, 6, 9, 11], []):
        tracker.wanted = np.array(wanted, int)
        features = tracker.track(image, 0.0, CAMERA, truth @ se3.pose((0.001, -0.001, 0)))
        assert features.ids.tolist() == wanted
        assert not wanted or misses(features, target, truth).max() < 0.1


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("legacy", [True, False])
def test_charuco_boards_drawn_by_opencv(legacy, stated):
    if hasattr(cv2.aruco, "CharucoDetector"):
        board = cv2.aruco.CharucoBoard((7, 6), 0.028, 0.02, dictionary("4X4_50"))
        if not hasattr(board, "setLegacyPattern"):
            pytest.skip("this OpenCV draws only one of the patterns")
        board.setLegacyPattern(legacy)
        image = board.generateImage((7 * 84, 6 * 84))
    elif legacy != cv2.__version__.startswith("4.5"):
        pytest.skip("OpenCV 4.5 draws only the old pattern, and 4.6 only the new")
    else:
        board = cv2.aruco.CharucoBoard_create(7, 6, 0.028, 0.02, dictionary("4X4_50"))
        image = board.draw((7 * 84, 6 * 84))
    image = cv2.GaussianBlur(np.pad(image, 30, constant_values=255), (0, 0), 1.0)
    target = pattern("charuco", **{"legacy": legacy} if stated else {})
    features = tracker_for(target).track(image, 0.0, Camera(648, 564, 900, 900, 324, 282))
    assert np.abs(features.pixels - (113.5 + 3000 * target.points[:, :2])).max() < 0.05


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("marker", {"dictionary": "APRILTAG_36h12"}, "Did you mean"),
        ("marker", {"dictionary": None}, "dictionary is missing"),
        ("marker", {"markers": []}, "at least one"),
        ("marker", {"markers": [8]}, r"markers\[0\]: must be a mapping"),
        ("marker", {"markers": [{"id": 587, "size": 0.1}]}, "from 0 to 586"),
        ("marker", {"markers": [{"id": 1, "size": 53}]}, "in metres"),
        ("marker", {"markers": [{"id": 1}]}, "size is missing"),
        ("marker", {"markers": [{"id": 1, "size": 0.1}] * 2}, "given twice"),
        ("marker", {"markers": [{"id": n, "size": 0.1} for n in (1, 2)]}, "overlaps"),
        ("chessboard", {"corners": [9]}, "list of 2"),
        ("chessboard", {"corners": [9, 2]}, "from 3"),
        ("chessboard", {"squares": [9, 6]}, "not a field"),
        ("chessboard", {"format_version": 2}, "newer"),
        ("charuco", {"marker": 0.03}, "smaller than square"),
        ("charuco", {"first_id": 40}, "larger dictionary"),
        ("charuco", {"legacy": "maybe"}, "true or false"),
        ("circles", {"diameter": 0.03}, "touch"),
        ("circles", {"large_dot": "middle"}, "top_left"),
    ],
)
def test_a_wrong_file_is_explained(name, changes, words):
    with pytest.raises(InputError, match=rf"t\.yaml: .*{words}"):
        pattern(name, **changes)
