"""Prints as other programs draw them, and a camera's view of a flat print."""

import cv2
import numpy as np

from pbvs_ros.geometry.camera import Camera

PINHOLE = Camera(640, 480, 600.0, 600.0, 319.5, 239.5)
# The AprilTag project's first codes of 36h11: the light cells of an upright tag, in reading order.
_CODES = (0xD5D628584, 0xD97F18B49, 0xDD280910E, 0xE479E9C98, 0xEBCBCA822, 0xF31DAB3AC)


def apriltag(number, side, border=1):
    bits = np.array(list(f"{_CODES[number]:036b}"), np.uint8).reshape(6, 6)
    return cv2.resize(np.pad(255 * bits, border), (side, side), interpolation=cv2.INTER_NEAREST)


def sheet():
    """Tags 0 and 1 above 2 and 3: 160 px wide, and 240 px apart."""
    tags = [np.pad(apriltag(number, 160), 40, constant_values=255) for number in range(4)]
    return np.block([tags[:2], tags[2:]])


def aprilgrid():
    """Kalibr's 3×2 grid, with tags of 100 px and gaps of 30. Its origin is at (59.5, 289.5)."""
    picture = np.full((350, 480), 255, np.uint8)
    for row, column in np.ndindex(3, 4):
        picture[30 + 130 * row :, 30 + 130 * column :][:30, :30] = 0
    for number in range(6):
        top, left = 190 - 130 * (number // 3), 60 + 130 * (number % 3)
        picture[top : top + 100, left : left + 100] = apriltag(number, 100, border=2)
    return picture


def photograph(picture, pixel, camera_M_print, origin=None, blur=0.7):
    """`pixel` is the size of one of the picture's. `origin` is by default its centre."""
    x, y = origin or (np.array(picture.shape[::-1]) - 1) / 2
    fine = np.array([[1800, 0, 959.5], [0, 1800, 719.5], [0, 0, 1]])
    plane = np.array([[pixel, 0, -pixel * x], [0, pixel, -pixel * y], [0, 0, 1]])
    homography = fine @ camera_M_print[:3, [0, 1, 3]] @ plane
    large = cv2.warpPerspective(picture, homography, (1920, 1440), borderValue=255)
    small = cv2.resize(large, (640, 480), interpolation=cv2.INTER_AREA)
    return (30 + 0.75 * cv2.GaussianBlur(small, (0, 0), blur)).astype(np.uint8)
