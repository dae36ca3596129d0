"""A RealSense D435 on the UR's flange, over a printed ChArUco board. It owes nothing to pbvs_ros.

The topics, frames, encodings and QoS are those of `realsense2_camera`. Like it, this makes an image
only for a topic that has a subscriber. Arguments: the board's target file, from which OpenCV draws
it; and those of `rs_launch.py`. While a file `covered` lies beside the board's, so is the lens.
"""

import signal
import sys
import time
from array import array
from pathlib import Path

import cv2
import numpy as np
import rclpy
import yaml
from geometry_msgs.msg import TransformStamped
from rclpy.qos import qos_profile_sensor_data, qos_profile_system_default
from rclpy.signals import SignalHandlerOptions
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, JointState
from tf2_msgs.msg import TFMessage

from support import ur_arm
from support.outside_arm import matrix
from support.outside_camera import stamp
from support.outside_cell import LATCHED, take
from support.receivers import seconds

MOUNT = matrix((0.034, -0.071, 0.042), (0.17, -0.06, 2.9))  # of the colour camera, in tool0
BOARD = ur_arm.forward(ur_arm.START) @ MOUNT @ matrix((0.02, -0.01, 0.38), (0.12, -0.08, 0.2))
LATE = 0.025  # seconds from an exposure to its stamp
_FRAME, _SQUARE = "camera_color_optical_frame", 120  # and the texture's pixels in a square
_OPTICAL = Rotation.from_euler("xyz", (-np.pi / 2, 0, -np.pi / 2))


class Scene:
    """The board, whose middle is at `BOARD`, on a grey table."""

    def __init__(self, board, width, height):
        focal, self._size = 1.28 * height, (width, height)
        self.k = np.array([[focal, 0, width / 2 + 4.3], [0, focal, height / 2 - 6.1], [0, 0, 1]])
        family = cv2.aruco.getPredefinedDictionary(
            getattr(cv2.aruco, f"DICT_{board['dictionary']}")
        )
        drawing = cv2.aruco.CharucoBoard(board["squares"], board["square"], board["marker"], family)
        pattern = drawing.generateImage(tuple(_SQUARE * count for count in board["squares"]))
        page = np.pad(pattern, _SQUARE // 2, constant_values=255) * 0.7 + 30
        self._page = cv2.GaussianBlur(page.astype(np.uint8), (0, 0), 2.0)
        step, (rows, columns) = board["square"] / _SQUARE, page.shape
        self._metres = step * np.array(
            [[1, 0, (1 - columns) / 2], [0, 1, (1 - rows) / 2], [0, 0, 0]]
        )
        self._metres[2, 2] = 1.0
        self._noise = np.random.default_rng(0).normal(8, 2, (5, height, width)).astype(np.uint8)
        self._count = 0

    def colour(self, pose):
        homography = self.k @ pose[:3, [0, 1, 3]] @ self._metres
        grey = cv2.warpPerspective(self._page, homography, self._size, borderValue=110)
        self._count += 1
        return cv2.cvtColor(cv2.add(grey, self._noise[self._count % 5]), cv2.COLOR_GRAY2RGB)

    def depth(self, pose):
        a, b, c = np.float32(pose[:3, 2] @ np.linalg.inv(self.k) / (pose[:3, 2] @ pose[:3, 3]))
        u, v = (np.arange(count, dtype=np.float32) for count in self._size)
        return (1000 / np.maximum(a * u + (b * v + c)[:, None], 0.1) + 0.5).astype(np.uint16)


class Stream:
    """An image topic with its `camera_info`, and those that image_transport adds."""

    def __init__(self, node, topic, encoding, draw):
        folder, self._encoding, self._draw = topic.rpartition("/")[0], encoding, draw
        self._images = node.create_publisher(Image, f"~/{topic}", qos_profile_system_default)
        self._infos = node.create_publisher(CameraInfo, f"~/{folder}/camera_info", 10)
        for transport in ("compressed", "compressedDepth", "zstd"):
            node.create_publisher(CompressedImage, f"~/{topic}/{transport}", 10)

    def publish(self, info, pose):
        self._infos.publish(info)
        if self._draw and self._images.get_subscription_count():
            pixels = self._draw(pose)
            image = Image(header=info.header, height=info.height, width=info.width)
            image.encoding, image.step = self._encoding, pixels[0].nbytes
            image.data = array("B", pixels.tobytes())
            self._images.publish(image)


def static_transforms():
    """The camera's own frames. Nothing joins them to the arm."""
    message = TFMessage()
    for name, aside in (("depth", 0.0), ("color", 0.015)):
        body = TransformStamped(child_frame_id=f"camera_{name}_frame")
        body.header.frame_id, body.transform.translation.y = "camera_link", aside
        optical = TransformStamped(child_frame_id=f"camera_{name}_optical_frame")
        optical.header.frame_id, turn = body.child_frame_id, optical.transform.rotation
        turn.x, turn.y, turn.z, turn.w = _OPTICAL.as_quat().tolist()
        message.transforms += [body, optical]
    return message


def main(board, *arguments):
    launch, signals = dict(word.split(":=") for word in arguments), []
    width, height, rate = map(int, launch.get("rgb_camera.color_profile", "1280x720x30").split("x"))
    scene = Scene(yaml.safe_load(Path(board).read_text()), width, height)
    signal.signal(signal.SIGTERM, lambda *_: signals.append(1))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("camera", namespace="camera")
    node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(static_transforms())
    Stream(node, "depth/image_rect_raw", "16UC1", None)  # advertised, but not drawn
    streams = [Stream(node, "color/image_raw", "rgb8", scene.colour)]
    if launch.get("align_depth.enable") == "true":
        streams.append(Stream(node, "aligned_depth_to_color/image_raw", "16UC1", scene.depth))
    info = CameraInfo(width=width, height=height, distortion_model="plumb_bob", d=[0.0] * 5)
    info.k, info.r = scene.k.ravel(), np.eye(3).ravel()
    info.p, info.header.frame_id = np.column_stack([scene.k, np.zeros(3)]).ravel(), _FRAME
    states = node.create_subscription(JointState, "/joint_states", print, qos_profile_sensor_data)
    while not signals:
        time.sleep(-time.time() % (1 / rate))
        for state, _ in list(take(states))[-1:]:
            pose = np.linalg.inv(ur_arm.forward(ur_arm.joints_of(state)) @ MOUNT) @ BOARD
            if Path(board).with_name("covered").exists():
                pose = matrix((5, 0, 1))
            exposure = seconds(state.header.stamp)
            info.header.stamp = stamp(exposure + LATE)
            time.sleep(max(exposure + LATE - time.time(), 0.0))
            for stream in streams:
                stream.publish(info, pose)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
