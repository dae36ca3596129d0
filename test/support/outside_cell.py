"""A camera and an arm played by a program that imports nothing of pbvs_ros.

It writes what it received, and the truth, to the .npz file named on its command line when it gets
SIGTERM. Words on /outside/faults switch faults on; an empty message ends them.
"""

import signal
import sys
import threading
import time
from array import array
from collections import deque

import cv2
import numpy as np
import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from outside_arm import GOAL_JOINTS, NAMES, forward, matrix, urdf
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image, JointState
from std_msgs.msg import Float64MultiArray, String
from tf2_msgs.msg import TFMessage

K = np.array([[585.0, 0, 316.2], [0, 590.0, 243.9], [0, 0, 1]])
D = np.array([0.09, -0.12, -0.001, 0.0008, 0.0])
DOTS = np.array([[-0.07, -0.06, 0], [0.07, -0.06, 0], [0.07, 0.06, 0], [-0.07, 0.06, 0]])
MOUNT, GOAL = matrix((0, -0.05, 0.03)), matrix((0, 0, 0.35))
TARGET = forward(GOAL_JOINTS) @ MOUNT @ GOAL
RING = 0.008 * np.array([(np.cos(a), np.sin(a), 0) for a in np.linspace(0, 2 * np.pi, 64)])
DELAY, LAG = 0.04, 0.025


def start_joints():
    """20 cm and 45° from the goal."""
    offset, axis = np.array([0.06, -0.08, -0.2]), np.array([-0.25, -0.2, -0.85])
    away = matrix(0.2 * offset / np.linalg.norm(offset), np.pi / 4 * axis / np.linalg.norm(axis))
    wanted = forward(GOAL_JOINTS) @ MOUNT @ away
    return least_squares(lambda q: (forward(q) @ MOUNT - wanted)[:3].ravel(), GOAL_JOINTS).x


def render(pose, background):
    image = background.copy()
    turn = Rotation.from_matrix(pose[:3, :3]).as_rotvec()
    for dot in DOTS:
        outline = cv2.projectPoints(dot + RING, turn, pose[:3, 3], K, D)[0][:, 0]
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


def stamp(seconds):
    return Time(sec=int(seconds), nanosec=int(seconds % 1 * 1e9))


def take(subscription):
    while taken := subscription.handle.take_message(subscription.msg_type, False):
        yield taken[0], taken[1]["source_timestamp"] * 1e-9


def main():
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("outside_cell")
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    images = node.create_publisher(Image, "/camera/image_raw", qos_profile_sensor_data)
    infos = node.create_publisher(CameraInfo, "/camera/camera_info", qos_profile_sensor_data)
    joints = node.create_publisher(JointState, "/joint_states", 10)
    node.create_publisher(String, "/robot_description", latched).publish(String(data=urdf()))
    if "--tf" in sys.argv:
        mount = TransformStamped(child_frame_id="optical")
        mount.header.frame_id = "tool0"
        mount.transform.translation.y, mount.transform.translation.z = -0.05, 0.03
        node.create_publisher(TFMessage, "/tf_static", latched).publish(
            TFMessage(transforms=[mount])
        )
    inbox = node.create_subscription(
        Float64MultiArray, "/forward_position_controller/commands", print, 2000
    )
    switches = node.create_subscription(String, "/outside/faults", print, 10)
    random = np.random.default_rng(1)
    backgrounds = random.normal(40, 2, (7, 480, 640)).astype(np.uint8)
    info = CameraInfo(
        width=640, height=480, k=K.ravel(), d=D.tolist(), distortion_model="plumb_bob"
    )
    q = setpoint = start_joints()
    order = [3, 0, 5, 2, 4, 1]
    commands, truths, frames, faults = [], [], deque(), ""
    now = exposure = time.time()
    end = now + 150
    while not stop.is_set() and now < end:
        time.sleep(0.002)
        for message, sent in take(inbox):
            commands.append([sent, *message.data])
            setpoint = np.array(message.data)
        for message, _ in take(switches):
            faults = message.data
        before, now = now, time.time()
        if "blocked" not in faults:
            q = setpoint + (q - setpoint) * np.exp((before - now) / LAG)
        state = JointState(name=[NAMES[i] for i in order], position=q[order].tolist())
        state.name.insert(2, "finger")
        state.position.insert(2, 0.01)
        state.header.stamp = stamp(now)
        if "no_joints" not in faults:
            joints.publish(state)
        if now >= exposure:
            exposure = now + random.uniform(0.026, 0.038)
            pose, image = np.linalg.inv(forward(q) @ MOUNT) @ TARGET, backgrounds[len(truths) % 7]
            truths.append([now, *pose.ravel()])
            frames.append((now, image if "covered" in faults else render(pose, image)))
        if frames and now >= frames[0][0] + DELAY:
            taken, image = frames.popleft()
            info.header.stamp, info.header.frame_id = stamp(taken), "optical"
            infos.publish(info)
            data = array("B", image.tobytes())
            if "no_images" not in faults:
                images.publish(
                    Image(
                        header=info.header,
                        width=640,
                        height=480,
                        step=640,
                        encoding="mono8",
                        data=data,
                    )
                )
    np.savez(
        sys.argv[1], commands=np.reshape(commands, (-1, 7)), truths=truths, start=start_joints()
    )


if __name__ == "__main__":
    main()
