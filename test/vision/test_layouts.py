"""Prints that one file could mean in more than one way, and what is said when none fits."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from support import prints
from support.patterns import DATA, centred, misses, needs_data, pattern, tracker_for
from support.prints import PINHOLE, photograph
from support.scenes import CAMERA, OPTICS, pose

from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.target_file import load_target
from pbvs_ros.config.targets import dictionaries
from pbvs_ros.geometry import se3
from pbvs_ros.sim.render import Renderer
from pbvs_ros.vision.patterns import marker_search
from pbvs_ros.vision.patterns.match import PatternMatch

TRUTH = pose(0.01, 0, 0.4, (0.25, 0.15, 0.1))
HALF_TURN = se3.pose((0, 0, 0), (0, 0, 1, 0))
TAG = "{kind: markers, dictionary: tag36h11, markers: [{id: 0, size: 0.08}]}"
PLACES = [[0.06 * x, 0.06 * y, 0] for y in (-1, 1) for x in (-1, 1)]
SHEET = [{"id": number, "size": 0.08, "xyz": xyz} for number, xyz in enumerate(PLACES)]
BOARD = "{kind: charuco, dictionary: 4X4_50, squares: [9, 4], square: 0.03, marker: 0.023}"


@pytest.fixture(params=["as installed", "turned round"])
def any_opencv(request, monkeypatch):
    """Also an OpenCV whose AprilTags are half a turn from this one's."""
    if request.param == "turned round":
        turned = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
        packed = turned.bytesList.copy()
        turned.bytesList = np.roll(packed.reshape(-1, 4, 5), 2, axis=1).reshape(packed.shape)
        installed = dictionaries.dictionary
        for module in (dictionaries, marker_search):
            monkeypatch.setattr(
                module, "dictionary", lambda name: turned if "36H11" in name else installed(name)
            )
    dictionaries.codes.cache_clear()
    yield
    dictionaries.codes.cache_clear()


def follow(target, image, truth, tracker=None, camera=PINHOLE):
    """The number of features, which must be right when found and again when followed."""
    tracker = tracker or tracker_for(target)
    for stamp in (0.0, 0.03):
        features = tracker.track(image, stamp, camera)
        assert misses(features, target, truth, camera).max() < 0.3 and not tracker.seen
    return len(features)


@pytest.mark.parametrize("name", dictionaries.dictionary_names())
def test_the_codes_are_those_that_opencv_draws(name):
    draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
    last = dictionaries.codes(name)[-1]
    drawn = draw(dictionaries.dictionary(name), dictionaries.marker_count(name) - 1, len(last) + 2)
    assert np.array_equal(drawn[1:-1, 1:-1] > 128, last)


@pytest.mark.parametrize("upright", ["apriltag", "opencv", None])
def test_the_file_says_which_way_up_a_tag_is(any_opencv, upright):
    target = pattern(TAG, **{"upright": upright} if upright else {})
    image = photograph(prints.apriltag(0, 160), 0.0005, TRUTH)
    assert follow(target, image, TRUTH if upright == "apriltag" else TRUTH @ HALF_TURN) == 4


@pytest.mark.parametrize("more", [{"upright": "apriltag"}, {}])
def test_a_sheet_of_the_apriltag_projects_tags_is_found(any_opencv, more):
    target, picture = pattern(TAG, markers=SHEET, **more), prints.sheet()
    tracker = tracker_for(target)
    assert follow(target, photograph(picture, 0.0005, TRUTH), TRUTH, tracker) == 16
    picture[240:] = picture[:, 240:] = 255  # one tag alone is now known to stand that way up
    features = tracker.track(photograph(picture, 0.0005, TRUTH), 60.0, PINHOLE)
    assert len(features) == 4 and misses(features, target, TRUTH, PINHOLE).max() < 0.3


def test_a_sheet_that_belies_its_file_is_refused_from_then_on():
    tracker, picture = tracker_for(pattern(TAG, markers=SHEET, upright="opencv")), prints.sheet()
    for stamp in (0.0, 0.03):
        assert not tracker.track(photograph(picture, 0.0005, TRUTH), stamp, PINHOLE)
        assert "needs `upright: apriltag`" in tracker.seen
        picture[240:] = picture[:, 240:] = 255


def test_one_marker_out_of_place_is_left_out_and_two_are_refused():
    image, markers = photograph(prints.sheet(), 0.0005, TRUTH), [dict(each) for each in SHEET]
    markers[3]["xyz"] = [0.13, 0.08, 0]
    target = pattern(TAG, markers=markers, upright="apriltag")
    assert follow(target, image, TRUTH) == 12
    markers[3]["xyz"], markers[2]["xyz"] = PLACES[2:]
    tracker = tracker_for(pattern(TAG, markers=markers, upright="apriltag"))
    assert not tracker.track(image, 0.0, PINHOLE)
    assert "markers 0 to 3 of APRILTAG_36H11, but not laid out" in tracker.seen


@pytest.fixture(scope="module", params=[True, False], ids=["legacy", "new"])
def board(request):
    """Views of a board's middle, which fits both layouts, and of each of its ends."""
    target = pattern(BOARD, legacy=request.param)
    truths = [centred(target, x, z=z) for x, z in ((0, 0.14), (0.11, 0.25), (-0.11, 0.25))]
    images = [Renderer(OPTICS, target).render([truth]) for truth in truths]
    return SimpleNamespace(legacy=request.param, target=target, truths=truths, images=images)


@pytest.mark.parametrize("end", [1, 2])
def test_no_layout_of_a_board_is_reported_until_one_wins(board, end):
    tracker = tracker_for(pattern(BOARD))
    assert not tracker.track(board.images[0], 0.0, CAMERA) and "fits both" in tracker.seen
    for stamp, view in ((10.0, end), (20.0, 0)):
        features = tracker.track(board.images[view], stamp, CAMERA)
        assert misses(features, board.target, board.truths[view]).max() < 0.3


def test_a_stated_layout_needs_no_edge_and_a_wrong_one_is_named(board):
    assert follow(board.target, board.images[0], board.truths[0], camera=CAMERA) >= 8
    tracker = tracker_for(pattern(BOARD, legacy=not board.legacy))
    for stamp, view in enumerate([1 + board.legacy, 0]):
        assert not tracker.track(board.images[view], stamp / 30, CAMERA)
        assert f"needs `legacy: {str(board.legacy).lower()}`" in tracker.seen


@pytest.mark.parametrize(
    ("printed", "wanted", "changes", "words"),
    [
        ("charuco", "charuco", {"squares": [6, 7]}, "markers 0 to 20 of 4X4_50, but not laid out"),
        ("charuco", "charuco", {"dictionary": "5X5_50"}, "0 to 20 of 4X4_1000, but the target has"),
        ("marker", TAG, {}, "marker 8 of APRILTAG_36H11, but the target has marker 0 of"),
        ("marker", "bundle", {}, "8 of APRILTAG_36H11, but the target has markers 1, 2, 7 of 4X4"),
        ("circles", "marker", {}, "no marker of any dictionary"),
    ],
)
def test_what_was_seen_instead_is_said(printed, wanted, changes, words):
    image = Renderer(OPTICS, pattern(printed)).render([centred(pattern(printed), z=0.35)])
    tracker = tracker_for(pattern(wanted, **changes))
    assert not tracker.track(image, 0.0, CAMERA) and words in tracker.seen


@needs_data
@pytest.mark.parametrize("order", [(0, 1, 2, 23, 24), (24, 23, 2, 1, 0)])
def test_a_real_board_of_the_old_layout_is_never_a_square_off(order):
    folder = DATA / "toolkit-charuco"
    target, camera = load_target(folder / "target.yaml"), load_camera(folder / "camera.yaml")
    told = tracker_for(pattern((folder / "target.yaml").read_text(), legacy=True))
    tracker, found = tracker_for(target), 0
    for number in order:
        image = cv2.imread(str(folder / f"{number}.jpg"), cv2.IMREAD_GRAYSCALE)
        right = PatternMatch.solve(target.points, told.track(image, 9.0 * number, camera), camera)
        if features := tracker.track(image, 9.0 * number, camera):
            assert misses(features, target, right.camera_M_target, camera).max() < 3
            found += 1
    assert found >= (3 if order[0] else 5)
