"""The outside cell's camera, with the faults of real drivers. It owes nothing to pbvs_ros."""

import os
import pickle
import signal
import socket
from collections import deque
from contextlib import suppress
from functools import cache

import cv2
import numpy as np
import rclpy
from builtin_interfaces.msg import Time
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CameraInfo, Image

from support.outside_arm import matrix
from support.outside_detector import Detector, render_tag

K = np.array([[585.0, 0, 316.2], [0, 590.0, 243.9], [0, 0, 1]])
D = np.array([0.09, -0.12, -0.001, 0.0008, 0.0])
DOTS = np.array([[-0.07, -0.06, 0], [0.07, -0.06, 0], [0.07, 0.06, 0], [-0.07, 0.06, 0]])
RING = 0.008 * np.array([(np.cos(a), np.sin(a), 0) for a in np.linspace(0, 2 * np.pi, 64)])
DELAY = 0.04
STAMP_ERRORS = {"future": 5.0, "time_back": -30.0, "late_stamps": 0.035, "old_stamps": -0.4}


def stamp(seconds):
    return Time(sec=int(seconds), nanosec=int(seconds % 1 * 1e9))


def render(pose, background, distortion=D):
    image = background.copy()
    for dot in DOTS:
        outline = cv2.projectPoints(
            dot + RING, cv2.Rodrigues(pose[:3, :3])[0], pose[:3, 3], K, distortion
        )[0][:, 0]
        (left, top), (right, bottom) = (
            outline.min(0).astype(int) - 3,
            outline.max(0).astype(int) + 4,
        )
        if left >= 0 and top >= 0 and right <= 640 and bottom <= 480:
            fine = np.zeros((8 * (bottom - top), 8 * (right - left)), np.uint8)
            corners = ((outline - (left, top) + 0.5) * 8 - 0.5) * 16
            cv2.fillPoly(fine, [corners.round().astype(np.int32)], 180, shift=4)
            patch = cv2.resize(fine, None, fx=1 / 8, fy=1 / 8, interpolation=cv2.INTER_AREA)
            image[top:bottom, left:right] += cv2.GaussianBlur(patch, (0, 0), 0.7)
    return image


@cache
def pixel_rays():
    pixels = np.mgrid[:480, :640][::-1].reshape(2, -1).T.astype(np.float32)
    return cv2.undistortPoints(np.ascontiguousarray(pixels[:, None]), K, D).reshape(480, 640, 2)


class Camera:
    def __init__(self, node, info_qos=None):
        self._images = node.create_publisher(Image, "/camera/image_raw", qos_profile_sensor_data)
        self._infos = node.create_publisher(
            CameraInfo, "/camera/camera_info", info_qos or qos_profile_sensor_data
        )
        self._sends_once = info_qos is not None
        self.random = np.random.default_rng(1)
        self._backgrounds = self.random.normal(40, 2, (7, 480, 640)).astype(np.uint8)
        self._held, self._wide = [], None
        self.frames, self._count, self._last, self._frozen = deque(), 0, None, None

    def expose(self, now, pose, faults):
        self._count += 1
        image = self._backgrounds[self._count % 7]
        if "second" in faults:
            pose = matrix((0, 0, 0.25)) @ pose
        if "far" in faults:
            pose = matrix((0, 0, 1.9), (0.25, 0, 0))
        if "covered" not in faults:
            image = (
                render_tag(pose, image, pixel_rays()) if "tag" in faults else render(pose, image)
            )
        self._frozen = self._frozen if "frozen" in faults and self._frozen is not None else image
        self.frames.append((now, self._frozen))

    def deliver(self, now, faults):
        if not self.frames or now < self.frames[0][0] + DELAY:
            return
        taken, image = self.frames.popleft()
        taken += sum(error for word, error in STAMP_ERRORS.items() if word in faults)
        taken = 1000 + taken % 1.5 if "looping" in faults else taken * ("zero" not in faults)
        scale = 0.0 if "info_zero" in faults else 1.15 if "info_changes" in faults else 1.0
        info = CameraInfo(
            width=640, height=480, k=(K * [[scale], [scale], [1]]).ravel(), d=D.tolist()
        )
        info.p = np.column_stack([K, np.zeros(3)]).ravel()
        info.distortion_model = "equidistant" if "info_model" in faults else "plumb_bob"
        info.header.stamp, info.header.frame_id = (
            stamp(taken),
            "camera_link" if "link_frame" in faults else "optical",
        )
        if "realsense" in faults:
            image = self._widened(image, info)
        if not (self._sends_once and self._last):
            self._infos.publish(info)
        if "large" in faults:
            image = cv2.cvtColor(cv2.resize(image, (1920, 1440)), cv2.COLOR_GRAY2RGB)
        message = Image(
            header=info.header, height=image.shape[0], width=image.shape[1], step=image[0].nbytes
        )
        message.encoding = "mono8" if image.ndim == 2 else "rgb8"
        message.data.frombytes(image.data.cast("B"))
        last, self._last, outgoing = self._last, message, [message]
        if "no_images" in faults or ("drop" in faults and self.random.random() < 0.6):
            outgoing = []
        elif "repeat" in faults and self._count % 3 == 0:
            outgoing = [last or message]
        elif "reorder" in faults and self._count % 3 == 0:
            outgoing, self._held = [], [message]
        elif "reorder" in faults and self._count % 3 == 2:
            outgoing, self._held = self._held, []
        for item in outgoing:
            self._images.publish(item)

    def _widened(self, image, info):
        """In the middle of a colour image of 1280×720."""
        if self._wide is None:
            self._wide = self.random.normal(40, 2, (720, 1280, 3)).astype(np.uint8)
        self._wide[120:600, 320:960] = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)
        info.width, info.height = 1280, 720
        info.k[[2, 5]] += 320, 120
        info.p[[2, 6]] += 320, 120
        return self._wide


class CameraProcess:
    """The camera in a process of its own, as in a real cell. Make it before ROS is started.

    A killed subscriber can block a publisher that shares memory with it for seconds.
    """

    def __init__(self, info_qos=None):
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._pid = os.fork()
        if self._pid == 0:
            self._socket.close()
            _serve(theirs, info_qos)
            os._exit(0)
        theirs.close()

    def show(self, now, pose, faults):
        """Call it every few milliseconds, with the target's pose when a frame is to be exposed."""
        with suppress(BlockingIOError):
            self._socket.send(pickle.dumps((now, pose, faults)), socket.MSG_DONTWAIT)

    def close(self):
        self._socket.close()
        os.waitpid(self._pid, 0)


def _serve(link, info_qos):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(PermissionError):
        os.nice(-5)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, camera, before = rclpy.create_node("outside_camera"), None, 0.0
    while packet := link.recv(1 << 16):
        now, pose, faults = pickle.loads(packet)
        if camera is None:
            is_detector = any(word.startswith("detector=") for word in faults)
            camera = Detector(node, faults) if is_detector else Camera(node, info_qos)
        if now < before:
            camera.frames.clear()
        if pose is not None:
            camera.expose(now, pose, faults)
        camera.deliver(before := now, faults)
    node.destroy_node()
    rclpy.shutdown()
