from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from pbvs_ros.errors import InputError
from pbvs_ros.vision.encodings import decode_message

GREY = np.add.outer(np.arange(20) * 3, np.arange(32) * 6).astype(np.uint8)
HALF = np.full_like(GREY, 128)


def message(pixels, encoding, padding=0):
    rows = np.frombuffer(pixels.tobytes(), np.uint8).reshape(20, -1)
    data = np.pad(rows, ((0, 0), (0, padding)), constant_values=77)
    is_big = pixels.dtype.byteorder == ">"
    return SimpleNamespace(
        height=20,
        width=32,
        step=data.shape[1],
        encoding=encoding,
        is_bigendian=is_big,
        data=data.tobytes(),
    )


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize(
    ("encoding", "pixels"),
    [
        ("mono8", GREY),
        ("mono16", GREY.astype("<u2") * 257),
        ("mono16", (GREY.astype(int) * 16).astype(">u2")),
        ("rgb8", np.dstack([GREY] * 3)),
        ("bgra8", np.dstack([GREY] * 3 + [HALF])),
        ("bayer_rggb8", GREY),
        ("bayer_gbrg16", GREY.astype("<u2") * 256),
        ("yuv422", np.dstack([HALF, GREY])),
        ("yuv422_yuy2", np.dstack([GREY, HALF])),
    ],
)
def test_encodings_give_the_same_grey(encoding, pixels, padding):
    image = decode_message(message(pixels, encoding, padding))
    assert np.abs(image.astype(int) - GREY)[1:-1, 1:-1].max() <= 1


@pytest.mark.parametrize(
    ("pattern", "row", "column"), [("rggb", 0, 0), ("bggr", 1, 1), ("grbg", 0, 1), ("gbrg", 1, 0)]
)
def test_bayer_patterns_know_their_red(pattern, row, column):
    mosaic = np.zeros_like(GREY)
    mosaic[row::2, column::2] = 200
    assert decode_message(message(mosaic, f"bayer_{pattern}8"))[8, 8] == pytest.approx(
        0.299 * 200, abs=1
    )


def test_compressed_and_bad_images():
    assert np.array_equal(
        decode_message(SimpleNamespace(format="png", data=cv2.imencode(".png", GREY)[1])), GREY
    )
    for bad in (
        SimpleNamespace(format="jpeg", data=b""),
        message(GREY, "rgb8"),
        message(GREY, "32FC1"),
    ):
        with pytest.raises(InputError):
            decode_message(bad)
