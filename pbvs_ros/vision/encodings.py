"""Image messages and files to arrays, without ROS: 8-bit grey, 8-bit BGR, or depth in metres."""

from typing import Any

import cv2
import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.geometry.se3 import Array

# Encoding: channels, bytes a channel, and OpenCV's conversion, with {} for GRAY or BGR.
_LAYOUTS: dict[str, tuple[int, int, str]] = {
    "8uc1": (1, 1, ""),
    "16uc1": (1, 2, ""),
    "8uc3": (3, 1, "BGR2{}"),
    "yuv422": (2, 1, "YUV2{}_UYVY"),
    "uyvy": (2, 1, "YUV2{}_UYVY"),
    "yuv422_yuy2": (2, 1, "YUV2{}_YUY2"),
    "yuyv": (2, 1, "YUV2{}_YUY2"),
    **{
        f"{name}{8 * size}": (channels, size, conversion)
        for size in (1, 2)
        for name, channels, conversion in (
            ("mono", 1, ""),
            ("rgb", 3, "RGB2{}"),
            ("bgr", 3, "BGR2{}"),
            ("rgba", 4, "RGBA2{}"),
            ("bgra", 4, "BGRA2{}"),
            # OpenCV names a Bayer pattern from its second row and column.
            ("bayer_rggb", 1, "BayerBG2{}"),
            ("bayer_bggr", 1, "BayerRG2{}"),
            ("bayer_gbrg", 1, "BayerGR2{}"),
            ("bayer_grbg", 1, "BayerGB2{}"),
        )
    },
}
_DEPTHS = {"16uc1": "u2", "mono16": "u2", "32fc1": "f4"}
_FARTHEST = 65.0  # metres; sensors mark what is out of range with the greatest 16-bit value
_DEPTH_HEADER = 12  # bytes before the PNG of compressed_depth_image_transport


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
    return _converted(message, "GRAY")


def decode_file(data: Any) -> Array:
    """The grey image in the bytes of a PNG, JPEG, PGM or other image file."""
    image = _read(data, cv2.IMREAD_GRAYSCALE)
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise InputError(
            "the image cannot be decoded. It is damaged, over 64 megapixels, or not of 8 or 16 "
            "bits."
        )
    return _eight_bits(image)


def colour_of_message(message: Any) -> Array | None:
    """The BGR image of a message whose grey one has been decoded; None if it has no colour."""
    if hasattr(message, "format"):
        return colour_of_file(message.data)
    layout = _LAYOUTS.get(message.encoding.lower())
    return real_colour(_converted(message, "BGR")) if layout and layout[2] else None


def colour_of_file(data: Any) -> Array | None:
    """The same for the bytes of a file."""
    image = _read(data, cv2.IMREAD_ANYCOLOR)
    return None if image is None or image.ndim == 2 else real_colour(_eight_bits(image))


def real_colour(bgr: Array) -> Array | None:
    """None for a grey image in three channels, as videos and some drivers give it."""
    sample = bgr[::16, ::16]
    return bgr if (sample != sample[..., :1]).any() else None


def decode_depth_message(message: Any) -> Array:
    """Metres, and 0 in a hole, of an `Image` or of a `compressedDepth` `CompressedImage`."""
    if hasattr(message, "format"):
        return _decompressed_depth(message)
    if not (kind := _DEPTHS.get(message.encoding.lower())):
        raise InputError(
            f'the depth encoding "{message.encoding}" is not supported. Publish 16UC1 in '
            "millimetres, or 32FC1 in metres."
        )
    return to_metres(_pixels(message, 1, kind))


def decode_depth_file(data: Any) -> Array:
    """The same of a 16-bit file in millimetres, or of a float TIFF in metres."""
    image = _read(data, cv2.IMREAD_ANYCOLOR)
    if image is None or image.ndim != 2 or image.dtype not in (np.uint16, np.float32):
        raise InputError(
            "it is damaged, or is not a depth image. Give 16-bit grey PNGs in millimetres."
        )
    return to_metres(image)


def _decompressed_depth(message: Any) -> Array:
    """Float depth is sent as 16-bit inverse depth, whose two factors are in the header."""
    data = np.frombuffer(message.data, np.uint8)
    if "rvl" in message.format:
        raise InputError("the depth is compressed as rvl. Set the transport's format to png.")
    if "compressedDepth" not in message.format or data[1:4].tobytes() == b"PNG":
        return decode_depth_file(data)
    if "32FC1" not in message.format:
        return decode_depth_file(data[_DEPTH_HEADER:])
    if (inverse := _read(data[_DEPTH_HEADER:], cv2.IMREAD_GRAYSCALE)) is None:
        raise InputError("the compressed depth cannot be decoded. It is damaged.")
    scale, offset = data[4:_DEPTH_HEADER].view("<f4")
    with np.errstate(all="ignore"):
        return to_metres(np.where(inverse > 0, scale / (inverse.astype(np.float32) - offset), 0))


def to_metres(image: Array) -> Array:
    """Of 16-bit millimetres or float metres. What is not a distance becomes a hole."""
    metres = image.astype(np.float32)
    if image.dtype == np.uint16:
        metres *= 0.001
    metres[~((metres > 0) & (metres < _FARTHEST))] = 0
    return metres


def _read(data: Any, colour: int) -> Array | None:
    flags = colour | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        image: Array | None = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        return None
    return image


def _converted(message: Any, space: str) -> Array:
    channels, size, conversion = _LAYOUTS[message.encoding.lower()]
    image = _pixels(message, channels, f"u{size}")
    if (code := conversion.format(space)) not in ("", "BGR2BGR"):
        image = cv2.cvtColor(image, getattr(cv2, f"COLOR_{code}"))
    return _eight_bits(image)


def _pixels(message: Any, channels: int, kind: str) -> Array:
    """An `Image`'s rows without their padding, in this machine's byte order."""
    height, width, step = message.height, message.width, message.step
    data, row = np.frombuffer(message.data, np.uint8), width * channels * np.dtype(kind).itemsize
    if min(height, width) < 4 or step < row or len(data) < height * step:
        raise InputError(
            f"a {width}×{height} {message.encoding} image has {len(data)} bytes in rows of {step}, "
            "which does not fit. Check the camera driver."
        )
    image = np.ascontiguousarray(data[: height * step].reshape(height, step)[:, :row])
    image = image.view((">" if message.is_bigendian else "<") + kind).astype(kind, copy=False)
    return image.reshape(height, width, channels) if channels > 1 else image


def _eight_bits(image: Array) -> Array:
    if image.dtype == np.uint8:
        return image
    # Sensors of 10, 12 or 14 bits fill only the low end of a 16-bit pixel.
    bits = max(8, int(image.max()).bit_length())
    return (image >> (bits + bits % 2 - 8)).astype(np.uint8)
