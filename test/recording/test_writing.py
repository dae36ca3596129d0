"""Bags as the recorder writes them: compressed, interrupted, and on a slow or a full disk."""

import errno
import shutil
import threading

import numpy as np
import pytest
from mcap.reader import make_reader
from support.bags import STORE, header, message
from support.scenes import CAMERA, OPTICS, SQUARE, dots, pose

from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.files import shipped
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.recording.bags import background
from pbvs_ros.recording.bags.background import BackgroundWriter
from pbvs_ros.recording.bags.reader import BagReader
from pbvs_ros.recording.bags.writer import BagWriter, Compression
from pbvs_ros.recording.replay import open_source, replay
from pbvs_ros.sim.render import Renderer
from pbvs_ros.vision.encodings import colour_of_message

IMAGE, INFO = "sensor_msgs/msg/Image", "sensor_msgs/msg/CameraInfo"
TOPIC, FRAMES = "/camera/image_raw", 6


def serialised(kind, **fields):
    return bytes(STORE.serialize_cdr(message(kind, width=640, height=480, **fields), kind))


@pytest.fixture(scope="module")
def images():
    renderer = Renderer(OPTICS, dots(SQUARE, 0.01))
    return [
        serialised(IMAGE, header=header(1 + k / 30), encoding="mono8", step=640, data=image)
        for k in range(FRAMES)
        for image in [renderer.render([pose(0.002 * k)])]
    ]


def fill(bag, images):
    bag.add_camera(TOPIC, IMAGE)
    bag.add_topic("/camera/camera_info", INFO)
    matrix = [CAMERA.fx, 0, CAMERA.cx, 0, CAMERA.fy, CAMERA.cy, 0, 0, 1]
    lens = {"k": matrix, "d": CAMERA.distortion, "distortion_model": "plumb_bob"}
    bag.write("/camera/camera_info", 1.0, serialised(INFO, **lens))
    for index, image in enumerate(images):
        bag.write(TOPIC, 1 + index / 30, image)


def record(folder, images, compression=Compression.NONE):
    with BackgroundWriter(BagWriter(folder, compression)) as bag:
        fill(bag, images)
    return folder


def positions(folder):
    cell = load_cell([], {"target": str(shipped("sim/square.target.yaml"))})
    results = replay(open_source(folder, cell), cell, cell_target(cell))
    return np.array([result.camera_M_target[:3, 3] for result in results])


def test_compressed_bags_are_smaller_and_give_the_same_poses(images, tmp_path):
    plain, zstd, jpeg = (record(tmp_path / kind.value, images, kind) for kind in Compression)
    assert positions(plain).shape == (FRAMES, 3)
    assert np.array_equal(positions(zstd), positions(plain))
    assert np.abs(positions(jpeg) - positions(plain)).max() < 5e-5
    sizes = [next(bag.glob("*.mcap")).stat().st_size for bag in (plain, zstd, jpeg)]
    assert sizes[0] > 1.2 * sizes[1] and sizes[0] > 3 * sizes[2]
    with (zstd / "zstd.mcap").open("rb") as file:  # by MCAP's own reader
        assert [m.data for *_, m in make_reader(file).iter_messages([TOPIC])] == images


def test_a_jpeg_keeps_its_colours_and_an_image_that_is_none_is_counted(tmp_path, capsys):
    red = np.full((480, 640, 3), (200, 30, 10))
    images = [serialised(IMAGE, encoding=name, step=1920, data=red) for name in ("rgb8", "odd")]
    bag = BagReader(record(tmp_path / "bag", images, Compression.JPEG))
    assert np.allclose(colour_of_message(bag.first(f"{TOPIC}/compressed")), (10, 30, 200), atol=2)
    assert "1 messages are not in the recording" in capsys.readouterr().err


@pytest.mark.parametrize("compression", Compression)
def test_a_bag_that_is_never_closed_keeps_its_last_message(
    images, tmp_path, monkeypatch, compression
):
    monkeypatch.setattr(background, "_FLUSH_PERIOD", 0.02)
    with BackgroundWriter(BagWriter(tmp_path / "bag", compression)) as bag:
        fill(bag, images)
        flushed, flush = threading.Event(), BagWriter.flush
        monkeypatch.setattr(
            BagWriter, "flush", lambda own: (flush(own), bag._jobs.empty() and flushed.set())
        )
        assert flushed.wait(30)
        shutil.copytree(tmp_path / "bag", tmp_path / "killed")
    assert np.array_equal(positions(tmp_path / "killed"), positions(tmp_path / "bag"))


def test_a_stalled_disk_holds_up_nothing_and_costs_images_first(
    images, tmp_path, monkeypatch, capsys
):
    disk, add = threading.Event(), BagWriter.add_camera
    monkeypatch.setattr(background, "_MAX_BACKLOG", 2 * len(images[0]))
    monkeypatch.setattr(BagWriter, "add_camera", lambda *given: (disk.wait(30), add(*given)))
    with BackgroundWriter(BagWriter(tmp_path / "bag")) as bag:
        fill(bag, images)
        bag.write("/camera/camera_info", 2.0, serialised(INFO))
        disk.set()
    assert BagReader(tmp_path / "bag").counts == {TOPIC: 2, "/camera/camera_info": 2}
    assert "4 messages are not in the recording" in capsys.readouterr().err


def test_a_full_disk_ends_the_recording_and_not_the_cell(images, tmp_path, monkeypatch, capsys):
    write = BagWriter.write

    def write_until_full(bag, topic, stamp, data):
        if data == images[-1]:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(bag, topic, stamp, data)

    monkeypatch.setattr(BagWriter, "write", write_until_full)
    assert len(positions(record(tmp_path / "bag", images))) >= 4
    assert "the recording has stopped (No space left" in capsys.readouterr().err
