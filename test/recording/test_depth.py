"""Depth in each form in which it is recorded."""

import struct

import cv2
import numpy as np
import pytest
from support.bags import header, message, transform, write_bag
from support.recordings import write_camera_cell

from pbvs_ros.config.cell import load_cell
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.recording.replay import open_source

TAG = "{kind: markers, dictionary: 4X4_50, markers: [{id: 8, size: 0.03}]}"
BGR = np.full((48, 64, 3), (200, 100, 20), np.uint8)
MILLIMETRES = np.full((48, 64), 500, np.uint16)
MILLIMETRES[0, :2] = 0, 65535
METRES = np.where(MILLIMETRES == 500, 0.5, 0).astype(np.float32)


def cell_of(folder, topic=""):
    more = f"    camera.wrist.depth_topic: {topic}\n" * bool(topic)
    return load_cell([write_camera_cell(folder, TAG, (64, 48), (60, 60, 31.5, 23.5), more=more)])


def image(time, pixels, encoding, frame="optical"):
    sizes = {"height": len(pixels), "width": pixels.shape[1], "step": pixels[0].nbytes}
    data, top = np.frombuffer(pixels.tobytes(), np.uint8), header(time, frame)
    fields = {
        "encoding": encoding,
        "is_bigendian": int(pixels.dtype.byteorder == ">"),
        "data": data,
    }
    return message("sensor_msgs/msg/Image", header=top, **sizes, **fields)


def compressed(time, encoding, factors, pixels):
    data = struct.pack("<iff", 0, *factors) + cv2.imencode(".png", pixels)[1].tobytes()
    fields = {"format": f"{encoding}; compressedDepth png", "data": np.frombuffer(data, np.uint8)}
    return message("sensor_msgs/msg/CompressedImage", header=header(time), **fields)


def shots(folder, records, topic="/depth/image"):
    images = [(t, "/camera/image_raw", image(t, BGR[..., ::-1].copy(), "rgb8")) for t in (1, 2, 3)]
    source = open_source(write_bag(folder / "bag", images + records), cell_of(folder, topic))
    return list(source.shots(with_colour=True)), source.notes


@pytest.mark.parametrize(
    "depth",
    [
        image(2, MILLIMETRES, "16UC1"),
        image(2, MILLIMETRES.astype(">u2"), "mono16"),
        image(2, np.where(METRES > 0, METRES, np.float32([np.nan, np.inf] * 32)), "32FC1"),
        compressed(2, "16UC1", (0, 0), MILLIMETRES),
        compressed(2, "32FC1", (1000, -100), (1900 * (METRES > 0)).astype(np.uint16)),
    ],
)
def test_depth_that_is_recorded_late_goes_to_its_own_image(tmp_path, depth):
    (first, second, third), notes = shots(tmp_path, [(2.3, "/depth/image", depth)])
    assert np.allclose(second.depth.metres, METRES) and second.depth.camera == second.camera
    assert first.depth is third.depth is None and "without depth" in notes[-1]
    assert (first.colour == BGR).all()


def test_depth_may_have_its_own_intrinsics_and_frame(tmp_path):
    records = [(2, "/depth/image", image(2, MILLIMETRES[:30], "16UC1", "left"))]
    lens = {"width": 64, "height": 30, "k": [40, 0, 32, 0, 40, 15, 0, 0, 1]}
    info = (1, "/depth/camera_info", message("sensor_msgs/msg/CameraInfo", **lens))
    places = (("optical", 0.015), ("left", 0.0))
    tf = [(1, "/tf_static", transform(0, "body", f, se3.pose((x, 0, 0)))) for f, x in places]
    for index, (more, words) in enumerate([(tf, "no camera_info"), ([info], "joins")]):
        (folder := tmp_path / str(index)).mkdir()
        results, notes = shots(folder, records + more)
        assert results[1].depth is None and any(words in note for note in notes)
    depth = shots(tmp_path, [*records, info, *tf])[0][1].depth
    assert depth.camera.fx == 40 and np.allclose(depth.colour_M_depth, se3.pose((-0.015, 0, 0)))


def test_relative_depth_topics_are_found_in_another_namespace(tmp_path):
    lens = {"width": 64, "height": 48, "k": [40, 0, 32, 0, 40, 24, 0, 0, 1]}
    records = [
        (1, "/left/depth/camera_info", message("sensor_msgs/msg/CameraInfo", **lens)),
        (1, "/tf_static", transform(0, "optical", "ranger", se3.pose((0.015, 0, 0)))),
        (2, "/left/depth/image", image(2, MILLIMETRES, "16UC1", "ranger")),
    ]
    assert shots(tmp_path, records, "depth/image")[0][1].depth.camera.fx == 40


def test_a_disparity_image_is_not_taken_for_depth(tmp_path):
    disparity = message("stereo_msgs/msg/DisparityImage", header=header(2))
    with pytest.raises(InputError, match="has no Image or CompressedImage messages"):
        shots(tmp_path, [(2, "/depth/image", disparity)])


def test_a_folders_depth_is_paired_by_order(tmp_path):
    for name in ("images", "depth"):
        (tmp_path / name).mkdir()
    for index in (8, 9, 10):
        cv2.imwrite(str(tmp_path / f"images/{index}.png"), BGR if index == 8 else BGR[..., 0])
        cv2.imwrite(str(tmp_path / f"depth/d{index}.png"), np.full((24, 32), index, np.uint16))

    def read():
        source = open_source(tmp_path / "images", cell_of(tmp_path), depth=tmp_path / "depth")
        return list(source.shots(with_colour=True))

    assert [round(1e3 * shot.depth.metres[0, 0]) for shot in read()] == [8, 9, 10]
    assert read()[0].depth.camera.fx == 30 and (read()[0].colour == BGR).all()
    (tmp_path / "depth/d9.png").write_text("damaged")
    assert read()[1].depth is read()[1].colour is None and read()[2].depth
    for pixels, words in ((BGR, "16-bit"), (MILLIMETRES[:30], "not aligned")):
        cv2.imwrite(str(tmp_path / "depth/d8.png"), pixels)
        with pytest.raises(InputError, match=words):
            read()
    (tmp_path / "depth/d8.png").unlink()
    with pytest.raises(InputError, match="one for each"):
        read()
