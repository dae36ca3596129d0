"""Kalibr's and apriltag_ros's files as targets."""

import numpy as np
import pytest
from support import prints
from support.patterns import centred, misses, pattern, tracker_for
from support.prints import PINHOLE, photograph
from support.scenes import CAMERA, OPTICS, pose

from pbvs_ros.cli.main import main
from pbvs_ros.config.target_file import load_target
from pbvs_ros.errors import InputError
from pbvs_ros.sim.render import Renderer

TRUTH = pose(-0.04, -0.03, 0.5, (0.25, -0.2, 0.3))
GRID = "{target_type: 'aprilgrid', tagCols: 3, tagRows: 2, tagSize: 0.04, tagSpacing: 0.3}"
ROS_1 = """
standalone_tags: [{id: 0, size: 0.08}]
tag_bundles:
  - name: plate
    layout:
      - {id: 0, size: 0.08}
      - {id: 3, size: 0.08, x: 0.12, y: -0.12, qw: 0.7071, qz: 0.7071}
"""
PORT = """
/**:
  ros__parameters:
    tag_bundles:
      bundle_names: [plate]
      plate:
        layout:
          ids: [0, 3]
          0: {size: 0.08}
          "3": {size: 0.08, x: 0.12, y: -0.12, qw: 0.7071, qz: 0.7071}
    standalone_tags: {tag_names: [corner], corner: {id: 0, size: 0.08}}
"""
NODE = """
apriltag:
  ros__parameters:
    family: 25h9
    size: 0.1
    detector: {threads: 1}
    tag: {ids: [9, 14], frames: [base, object], sizes: [0.05, 0.06]}
"""


def load(folder, text, choice=None):
    (folder / "tags.yaml").write_text(text)
    (folder / "t.yaml").write_text(f"{{kind: apriltag_ros, file: tags.yaml, {choice}}}")
    return load_target(folder / ("t.yaml" if choice else "tags.yaml"))


@pytest.mark.parametrize("blur", [0.3, 1.0])
def test_kalibrs_grid_is_found_and_followed_whatever_the_gamma(blur):
    target, image = pattern(GRID), photograph(prints.aprilgrid(), 4e-4, TRUTH, (59.5, 289.5), blur)
    image, tracker = (255 * (image / 255) ** 0.5).astype(np.uint8), tracker_for(target)
    for stamp in (0.0, 0.03):
        features = tracker.track(image, stamp, PINHOLE)
        assert len(features) == 24 and misses(features, target, TRUTH, PINHOLE).max() < 0.12


def test_kalibrs_grid_is_simulated_and_printed(tmp_path):
    target = load(tmp_path, GRID)
    features = tracker_for(target).track(
        Renderer(OPTICS, target).render([centred(target)]), 0, CAMERA
    )
    assert len(features) == 24 and misses(features, target, centred(target)).max() < 0.1
    assert main(["target", str(tmp_path / "tags.yaml"), "--out", str(tmp_path / "grid.svg")]) == 0


def test_kalibrs_checkerboard_is_a_chessboard():
    sides = "rowSpacingMeters: 0.018, colSpacingMeters: 0.018"
    board = pattern(f"{{target_type: checkerboard, targetCols: 9, targetRows: 6, {sides}}}")
    assert np.array_equal(board.points, pattern("chessboard").points)


@pytest.mark.parametrize("text", [ROS_1, PORT])
def test_a_bundle_is_found_with_its_origin_and_its_tags_turns(tmp_path, text):
    target, picture = load(tmp_path, text), prints.sheet()
    picture[240:, 240:] = np.rot90(picture[240:, 240:]).copy()  # anticlockwise, as z points at us
    image = photograph(picture, 0.0005, TRUTH, origin=(119.5, 119.5))
    features = tracker_for(target).track(image, 0.0, PINHOLE)
    assert len(features) == 8 and misses(features, target, TRUTH, PINHOLE).max() < 0.3


@pytest.mark.parametrize(
    ("text", "choice", "family", "marker"),
    [
        ("standalone_tags: [{id: 010, size: 0.05}]\ntag_bundles: []", None, "36H11", (10, 0.05)),
        (ROS_1, "name: tag_0, family: tag16h5", "16H5", (0, 0.08)),
        (PORT, "name: corner", "36H11", (0, 0.08)),
        (NODE, "name: object", "25H9", (14, 0.06)),
        (NODE, "id: 9", "25H9", (9, 0.05)),
        (NODE, "id: 2", "25H9", (2, 0.1)),
        ("/**: {ros__parameters: {size: 0.1, tag.ids: [4]}}", None, "36H11", (4, 0.1)),
    ],
)
def test_one_tag_is_picked_out(tmp_path, text, choice, family, marker):
    target = load(tmp_path, text, choice)
    assert [(each.id, each.size) for each in target.markers] == [marker]
    assert (target.dictionary, target.upright.value) == (f"APRILTAG_{family}", "apriltag")


@pytest.mark.parametrize(
    ("text", "choice", "words"),
    [
        (NODE, None, "describes base, object, but a target is one"),
        (NODE, "name: objetc", 'Did you mean "object"'),
        (NODE, "name: base, id: 9", "both given"),
        (NODE.replace("25h9", "Standard41h12"), "id: 9", "not supported"),
        (NODE.replace("0.05, ", ""), "id: 9", "as long as tag.ids"),
        (ROS_1, "id: 5", "no standalone tag with id 5"),
        (ROS_1.replace("qw", "w"), None, "w is not a field of a tag of plate"),
        (PORT.replace("[0, 3]", "[0, 4]"), None, "has 4 in ids"),
        ("standalone_tags: []\ntag_bundles:", None, "lists no tag"),
        ("tag_bundles: [3]", None, "must list mappings"),
        (GRID.replace("0.3", "0.012"), None, "gap between two tags, over tagSize"),
        (GRID.replace("0.04", "40"), None, "in metres"),
        (GRID.replace("aprilgrid", "circlegrid"), None, "not supported"),
        (
            "{kind: markers, dictionary: 4X4_50, upright: apriltag, markers: [{id: 0, size: 1}]}",
            None,
            "no AprilTags",
        ),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, text, choice, words):
    with pytest.raises(InputError, match=rf"\.yaml: .*{words}"):
        load(tmp_path, text, choice)
