import numpy as np
import pytest
from support.cells import sim_cell, write_cell
from support.outside_arm import NAMES
from support.scenes import pose

from pbvs_ros.config.cell import load_cell
from pbvs_ros.errors import Unavailable
from pbvs_ros.geometry.transform_tree import TransformTree
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.joint_history import JointHistory
from pbvs_ros.kinematics.rig import Rig


@pytest.fixture
def history(tmp_path):
    return JointHistory(load_chain(load_cell([write_cell(tmp_path)])))


def feed(history, positions, start=1000.0):
    for index, position in enumerate(positions):
        history.add(time := start + 0.01 * index, NAMES, [position] * 6, time)


def test_joints_are_matched_by_name_across_publishers(history):
    history.add(1.0, ["finger", *NAMES[1:]], [9.0, *[1.0] * 5])
    with pytest.raises(Unavailable, match="for pan"):
        history.latest()
    history.add(1.0, ["pan"], [3.1])
    history.add(1.05, NAMES, [np.nan] * 6)
    history.add(1.1, NAMES[::-1], [*[1.2] * 5, -3.1])
    assert np.allclose(history.at(1.05), [np.pi, *[1.1] * 5])
    with pytest.raises(Unavailable, match="before the image"):
        history.at(1.2)


@pytest.mark.parametrize("low", [-np.pi, 0.0])
def test_the_turns_of_a_wrapping_driver_are_counted(history, low):
    angles = np.arange(1, 15, 0.02)
    feed(history, (angles - low) % (2 * np.pi) + low)
    assert np.allclose(history.latest(), angles[-1]) and history.jumped == -np.inf


@pytest.mark.parametrize("end", [-1.6, -3.0, 5.5])
def test_a_joint_that_was_moved_unseen_is_not_taken_for_wrapped(history, end):
    feed(history, [1.8, 1.8, end, end])
    assert np.allclose(history.latest(), end) and history.jumped > 0 > history.conflict


def test_a_prismatic_joint_never_wraps():
    history = JointHistory(chain := load_chain(sim_cell("afma6")))
    for time, position in enumerate([3.1, -3.1, -3.1]):
        history.add(time / 100, chain.names, [position] * 6)
    assert np.allclose(history.latest(), [-3.1] * 3 + [2 * np.pi - 3.1] * 3)


@pytest.mark.parametrize(("late", "position"), [(0, 0.0), (0.05, 0.0), (600, 1.0), (-600, 1.0)])
def test_a_stray_sample_is_never_taken(history, late, position):
    feed(history, [1.0, 1.0])
    history.add(1000.015 - late, NAMES, [position] * 6, 1000.015)
    assert np.allclose(history.latest(), 1.0) and history.stamp == 1000.01
    feed(history, [1.0], 1000.02)
    assert history.conflict == history.stamp == 1000.02 and history.stamp_offset == 0


def test_a_stamp_that_stands_still_is_no_news(history):
    for arrival in (5.0, 6.0):
        history.add(1.0, NAMES, [0.0] * 6, arrival)
    assert history.silent(5.5) == NAMES


def test_a_transform_that_stops_coming_no_longer_places_a_frame(tmp_path):
    cell = load_cell([write_cell(tmp_path)])
    rig = Rig(cell, load_chain(cell), TransformTree(expires=True))
    rig.tf.add("base_link", "fixed", pose(), None)
    for stamp in (1.0, 1.05):
        rig.tf.add("fixed", "head", pose(), stamp)
    assert np.allclose(rig.frame_pose("head", 1.3), rig.frame_pose("fixed", 99.0) @ pose())
    with pytest.raises(Unavailable, match='"head" has stopped coming'):
        rig.frame_pose("head", 1.6)
