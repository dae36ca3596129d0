"""Our reading and writing of serialised messages, against rclpy's."""

# ruff: noqa: E402
import re
import struct
from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pbvs_ros.nodes.bringup.standalone import ensure_ros

ensure_ros()

from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Image, JointState, PointCloud2
from std_msgs.msg import Float64MultiArray, Header
from support.cells import ROOT
from support.scenes import pose

from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry.messages import read_twist
from pbvs_ros.nodes.messaging import convert, wire
from pbvs_ros.vision.features import Features

NAMES = st.text("abé_/ ", max_size=17)
NANOSECONDS = 1_797_845_446_871_449_793
STAMP = divmod(NANOSECONDS, 10**9)


def header(frame):
    convert.write_header(made := Header(), NANOSECONDS, frame)
    return made


def through_rclpy(data, kind):
    return deserialize_message(data, kind), serialize_message(deserialize_message(data, kind))


@given(NAMES)
def test_a_twist(frame):
    twist = np.arange(6.0) - 2.5
    message, data = through_rclpy(wire.write_numbers(NANOSECONDS, [frame], twist), TwistStamped)
    assert message.header == header(frame) and (read_twist(message.twist) == twist).all()
    assert wire.read_twist(data).header == (STAMP, frame)
    assert (wire.read_twist(data).values == twist).all()


def test_a_twist_from_a_big_endian_computer():
    data = bytes(4) + struct.pack(">iII4s6d", *STAMP, 4, b"tip", *range(6))
    assert wire.read_twist(data).header == (STAMP, "tip")
    assert wire.read_twist(data).values.tolist() == [0, 1, 2, 3, 4, 5]


@given(NAMES, NAMES)
def test_an_estimate_and_a_pose(frame, child):
    covariance, place = np.diag(np.arange(1.0, 13)), pose(0.1, 0.2, 0.3, (0, 0, np.pi / 2))
    covariance[0, 1] = 0.5
    estimate = Estimate(0.0, place, np.array([1.0, 0, 0, 0, 0, 2]), covariance)
    written = convert.serialise_estimate(NANOSECONDS, (frame, child), estimate)
    message, data = through_rclpy(written, Odometry)
    assert (message.header, message.child_frame_id) == (header(frame), child)
    assert convert.from_pose(message.pose.pose) == pytest.approx(place)
    assert message.pose.covariance[[1, 6]].tolist() == [0.5, 0]
    assert read_twist(message.twist.twist) == pytest.approx([0, -1, 0, 0, 0, 2])
    assert message.twist.covariance[[0, 7]] == pytest.approx([8, 7])
    read = convert.parse_estimate(data)
    assert read.covariance == pytest.approx(covariance)
    assert read.velocity == pytest.approx(estimate.velocity)
    message, data = through_rclpy(convert.serialise_pose(NANOSECONDS, frame, place), PoseStamped)
    assert convert.from_pose(message.pose) == pytest.approx(place)
    assert wire.read_pose(data).values[:3].tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("count", [1, 6, 7])
def test_an_arms_command(count):
    data = wire.write_array(values := np.arange(count) + 0.5)
    assert deserialize_message(data, Float64MultiArray) == Float64MultiArray(data=values.tolist())


@given(NAMES, NAMES, st.integers(0, 9))
def test_an_image(frame, encoding, size):
    fields = {"height": 3, "width": 5, "encoding": encoding, "is_bigendian": 1, "step": 7}
    message = Image(header=header(frame), data=array("B", range(size)), **fields)
    read = wire.read_image(serialize_message(message))
    assert read.header == (STAMP, frame) and list(read.data) == list(range(size))
    assert {name: getattr(read, name) for name in fields} == fields


@given(NAMES, st.integers(0, 5), st.sampled_from([0, 77]))
def test_features(frame, count, key):
    features = Features(np.arange(count) + 3, np.arange(2.0 * count).reshape(-1, 2))
    written = convert.serialise_features(header(frame), features, features.pixels / 8, key)
    message, data = through_rclpy(written, PointCloud2)
    assert (message.header, message.height, message.width) == (header(frame), 1, count)
    assert message.is_dense and not message.is_bigendian and message.row_step == len(message.data)
    kinds = {6: "<u4", 7: "<f4", 8: "<f8"}
    columns = [(field.name, kinds[field.datatype], field.offset) for field in message.fields]
    layout = dict(zip(("names", "formats", "offsets"), zip(*columns, strict=True), strict=True))
    rows = np.frombuffer(message.data, np.dtype(layout | {"itemsize": message.point_step}))
    assert (rows["v"] == features.pixels[:, 1]).all() and (rows["id"] == features.ids).all()
    assert (8 * rows["x"] == rows["u"]).all() and (rows["z"] == 1).all()
    read = convert.from_cloud(wire.read_cloud(data), key=key)
    assert (read.pixels == features.pixels).all() and (read.ids == features.ids).all()


@given(st.lists(st.tuples(NAMES, st.lists(NAMES, max_size=4), st.integers(0, 4)), max_size=12))
def test_joint_states_of_several_publishers_that_take_turns(publishers):
    reader = wire.JointStateReader()
    for turn, (frame, names, count) in enumerate(publishers * 2):
        positions = [turn + index / 4 for index in range(count)]
        state = JointState(header=header(frame), name=names, position=positions, effort=[9.0] * 3)
        assert reader.read(serialize_message(state)) == (
            pytest.approx(NANOSECONDS * 1e-9, abs=1e-6),
            names,
            positions,
        )


def test_only_one_file_reaches_into_rclpy():
    private = re.compile(r"rclpy\.impl|take_message|\bnode\._[a-z]|(?<!goal)(?<!self)\.handle\b")
    files = (ROOT / "pbvs_ros").rglob("*.py")
    assert [f.name for f in files if private.search(f.read_text())] == ["rclpy_internals.py"]
