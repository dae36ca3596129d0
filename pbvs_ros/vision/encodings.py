"""Image messages to 8-bit grey arrays, without ROS."""

from typing import Any

import cv2
import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.geometry.se3 import Array

# Encoding: channels, bytes a channel, and the OpenCV conversion to grey.
_LAYOUTS: dict[str, tuple[int, int, int | None]] = {
    "8uc1": (1, 1, None),
    "16uc1": (1, 2, None),
    "8uc3": (3, 1, cv2.COLOR_BGR2GRAY),
    "yuv422": (2, 1, cv2.COLOR_YUV2GRAY_UYVY),
    "uyvy": (2, 1, cv2.COLOR_YUV2GRAY_UYVY),
    "yuv422_yuy2": (2, 1, cv2.COLOR_YUV2GRAY_YUY2),
    "yuyv": (2, 1, cv2.COLOR_YUV2GRAY_YUY2),
    **{
        f"{name}{8 * size}": (channels, size, conversion)
        for size in (1, 2)
        for name, channels, conversion in (
            ("mono", 1, None),
            ("rgb", 3, cv2.COLOR_RGB2GRAY),
            ("bgr", 3, cv2.COLOR_BGR2GRAY),
            ("rgba", 4, cv2.COLOR_RGBA2GRAY),
            ("bgra", 4, cv2.COLOR_BGRA2GRAY),
            # OpenCV names a Bayer pattern from its second row and column.
            ("bayer_rggb", 1, cv2.COLOR_BayerBG2GRAY),
            ("bayer_bggr", 1, cv2.COLOR_BayerRG2GRAY),
            ("bayer_gbrg", 1, cv2.COLOR_BayerGR2GRAY),
            ("bayer_grbg", 1, cv2.COLOR_BayerGB2GRAY),
        )
    },
}


class UnknownEncoding(InputError):
    """An encoding that is not decoded here, though `cv_bridge` may know it."""


def decode_message(message: Any) -> Array:
    """The grey image of an `Image` or a `CompressedImage`, from rclpy or from a bag."""
    if hasattr(message, "format"):
        return decode_file(message.data)
    if message.encoding.lower() not in _LAYOUTS:
        raise UnknownEncoding(
            f'the image encoding "{message.encoding}" is not supported. Publish mono8 or rgb8.'
        )
    channels, size, conversion = _LAYOUTS[message.encoding.lower()]
    height, width, step = message.height, message.width, message.step
    data, row = np.frombuffer(message.data, np.uint8), width * channels * size
    if min(height, width) < 4 or step < row or len(data) < height * step:
        raise InputError(
            f"a {width}×{height} {message.encoding} image has {len(data)} bytes in rows of {step}, "
            "which does not fit. Check the camera driver."
        )
    image = np.ascontiguousarray(data[: height * step].reshape(height, step)[:, :row])
    if size == 2:
        image = image.view(">u2" if message.is_bigendian else "<u2").astype(np.uint16)
    if conversion is not None:
        image = cv2.cvtColor(image.reshape(height, width, channels), conversion)
    return _eight_bits(image)


def decode_file(data: Any) -> Array:
    """The grey image in the bytes of a PNG, JPEG, PGM or other image file."""
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise InputError(
            "the image cannot be decoded. It is damaged, over 64 megapixels, or not of 8 or 16 "
            "bits."
        )
    return _eight_bits(image)


def _eight_bits(image: Array) -> Array:
    if image.dtype == np.uint8:
        return image
    # Sensors of 10, 12 or 14 bits fill only the low end of a 16-bit pixel.
    bits = max(8, int(image.max()).bit_length())
    return (image >> (bits + bits % 2 - 8)).astype(np.uint8)
