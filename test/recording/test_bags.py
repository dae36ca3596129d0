"""Bags in every state in which people have them."""

import random
import shutil
import sqlite3
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import zstandard
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from support.patterns import DATA, needs_data
from support.reports import no_report  # noqa: F401
from support.scenes import CAMERA, OPTICS, SQUARE, dots, pose

from pbvs_ros.cli.main import main
from pbvs_ros.config.files import shipped
from pbvs_ros.errors import InputError
from pbvs_ros.recording.bags.reader import BagReader
from pbvs_ros.sim.render import Renderer

FRAMES = 12
typestore = cache(get_typestore)
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def images():
    renderer = Renderer(OPTICS, dots(SQUARE, 0.01))
    return [renderer.render([pose(0.002 * index)]) for index in range(FRAMES)]


def write(writer, images, first=0):
    is_ros1 = isinstance(writer, rosbag1.Writer)
    store = typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_JAZZY)
    types, serialise = store.types, store.serialize_ros1 if is_ros1 else store.serialize_cdr
    matrix = np.array([CAMERA.fx, 0, CAMERA.cx, 0, CAMERA.fy, CAMERA.cy, 0, 0, 1])
    with writer:
        topics = {"Image": "/camera/image_raw", "CameraInfo": "/camera/camera_info"}
        links = [
            writer.add_connection(t, f"sensor_msgs/msg/{k}", typestore=store)
            for k, t in topics.items()
        ]
        for index, image in enumerate(images, first):
            recorded = 5 * 10**9 + index * 33_000_000
            stamp = types["builtin_interfaces/msg/Time"](*divmod(recorded, 10**9))
            header = types["std_msgs/msg/Header"](*[index] * is_ros1, stamp, "optical")
            roi = types["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
            lens = ("plumb_bob", np.array(CAMERA.distortion), matrix, np.zeros(9), np.zeros(12))
            fields = (
                (header, 480, 640, "mono8", 0, 640, image.ravel()),
                (header, 480, 640, *lens, 0, 0, roi),
            )
            for link, values in zip(links, fields, strict=True):
                writer.write(link, recorded, serialise(types[link.msgtype](*values), link.msgtype))


def ros2(path, images, plugin="MCAP", compression=None, first=0):
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[plugin])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    write(writer, images, first)
    return path


def replay(bag, tmp_path, *flags, cameras="camera.c.image_topic: /camera/image_raw"):
    config, target = tmp_path / "cell.yaml", shipped("sim/square.target.yaml")
    config.write_text(f"/**:\n ros__parameters:\n  target: {target}\n  {cameras}\n")
    flags = ("--config", str(config), "--out", str(tmp_path / "out"), *flags)
    status = main(["replay", str(bag), *flags])
    return (tmp_path / "out/poses.csv").read_text().splitlines()[1:] if status == 0 else status


@pytest.fixture(scope="module")
def clean(images, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    rows = replay(ros2(folder / "bag", images), folder, "--video")
    assert len(rows) == FRAMES and all("tracking" in row for row in rows)
    assert (folder / "out/overlay.mp4").stat().st_size > 10_000
    return rows


@pytest.mark.parametrize("has_metadata", [True, False])
@pytest.mark.parametrize(
    ("plugin", "compression"), [("SQLITE3", None), ("MCAP", "FILE"), ("SQLITE3", "MESSAGE")]
)
def test_every_storage_gives_the_same_poses(
    images, clean, tmp_path, plugin, compression, has_metadata
):
    bag = ros2(tmp_path / "bag", images, plugin, compression)
    if not has_metadata:
        (bag / "metadata.yaml").unlink()
    assert replay(bag, tmp_path) == clean


def test_a_split_bag_is_read_in_the_order_of_its_numbers(images, clean, tmp_path):
    (tmp_path / "bag").mkdir()
    for number, first in ((2, 0), (10, 6)):
        part = ros2(tmp_path / f"p{number}", images[first : first + 6], first=first)
        shutil.move(next(part.glob("*.mcap")), tmp_path / f"bag/b_{number}.mcap")
    assert replay(tmp_path / "bag", tmp_path) == clean


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ros1", "zstd"])
def test_a_bag_that_was_cut_short_is_read_up_to_there(images, clean, tmp_path, capsys, storage):
    if storage == "ros1":
        write(rosbag1.Writer(file := tmp_path / "old.bag"), images)
        assert replay(file, tmp_path) == clean
    else:
        bag = ros2(tmp_path / "bag", images, storage.replace("zstd", "MCAP"))
        file = max(bag.iterdir(), key=lambda file: file.stat().st_size)
    if storage == "zstd":
        Path(f"{file}.zstd").write_bytes(zstandard.compress(file.read_bytes()))
        file.unlink()
        file = Path(f"{file}.zstd")
    file.write_bytes(file.read_bytes()[: int(0.75 * file.stat().st_size)])
    rows = replay(file if storage == "ros1" else file.parent, tmp_path)
    assert 4 <= len(rows) < FRAMES and rows == clean[: len(rows)]
    assert "cut short" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cameras", "words"),
    [
        ("camera.c.image_topic: /other", "The bag has: /camera/image_raw"),
        ("cameras: [a, b]", "camera.b.image_topic is also camera.a's"),
    ],
)
def test_a_wrong_topic_is_named(images, tmp_path, capsys, cameras, words):
    assert replay(ros2(tmp_path / "bag", images[:1]), tmp_path, cameras=cameras) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("topic", ["/camera/image_raw", "/camera/camera_info"])
def test_a_topic_that_cannot_be_decoded_is_named(images, tmp_path, capsys, topic):
    bag = ros2(tmp_path / "bag", images[:1], "SQLITE3")
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        own = "SELECT id FROM topics WHERE name = ?"
        database.execute(f"UPDATE messages SET data = x'0001' WHERE topic_id = ({own})", [topic])
    assert replay(bag, tmp_path) == 2
    assert f"{topic} cannot be decoded" in capsys.readouterr().err


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ros1", "ros1 BZ2", "ros1 LZ4"])
def test_random_damage_is_noted_or_refused_and_never_crashes(tmp_path, storage):
    images, chance = [np.zeros(8, np.uint8)] * 3, random.Random(0)
    if storage.startswith("ros1"):
        writer = rosbag1.Writer(file := tmp_path / "old.bag")
        if packing := storage[5:]:
            writer.set_compression(writer.CompressionFormat[packing])
        write(writer, images)
        whole = file.read_bytes().replace(b"index_pos", b"index_bad")  # as if never closed
    else:
        file = next(ros2(tmp_path / "bag", images, storage).glob("bag.*"))
        whole = file.read_bytes()
        (file.parent / "metadata.yaml").write_text("a: &a [*a]")
    used, counts = [k for k, byte in enumerate(whole) if byte not in b"\0 "], []
    for size in [0, *[4] * 12]:
        start = chance.choice(used)
        file.write_bytes(whole[:start] + chance.randbytes(size) + whole[start + size :])
        with suppress(InputError):
            bag = BagReader(file if file.suffix == ".bag" else file.parent)
            counts.append(len(list(bag.messages(bag.types))))
    assert counts[0] == max(counts) == 6


@needs_data
@pytest.mark.parametrize("name", ["mcap/talker", "mcap/wbag", "sqlite3/talker", "sqlite3/wbag"])
def test_rosbag2s_own_samples_read_alike_with_and_without_metadata(tmp_path, name):
    folder = DATA / "ros-formats/rosbag2" / name
    for file in folder.iterdir():
        if file.name != "metadata.yaml":
            shutil.copyfile(file, tmp_path / file.name)
    whole, bare = BagReader(folder), BagReader(tmp_path)
    topics = [topic for topic, kind in whole.types.items() if kind.endswith("/String")]
    assert +whole.counts == +bare.counts and not bare.damage
    assert (
        sorted(m.data for *_, m in whole.messages(topics))
        == sorted(m.data for *_, m in bare.messages(topics))
        != []
    )
