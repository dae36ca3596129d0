"""Somebody else's detector, in a few lines: pupil-apriltags, publishing one tag's pose.

pip install pupil-apriltags
python apriltag_detector.py SIZE ID    # the edge of the black square in metres, and the tag's id
"""

import sys
from contextlib import suppress

import cv2
import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from pupil_apriltags import Detector
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image

size, tag_id = float(sys.argv[1]), int(sys.argv[2])
detector, infos = Detector(families="tag36h11"), []


def detect(image: Image) -> None:
    if not infos:
        return
    k, rows = infos[0].k.reshape(3, 3), np.reshape(image.data, (image.height, image.width, -1))
    grey = cv2.undistort(rows.mean(axis=2).astype(np.uint8), k, np.array(infos[0].d))
    # AprilTag puts the centre of the first pixel at (0.5, 0.5), and ROS at (0, 0).
    for tag in detector.detect(grey, True, (k[0, 0], k[1, 1], *k[:2, 2] + 0.5), size):
        if tag.tag_id == tag_id and rclpy.ok():
            message = PoseStamped(header=image.header)  # the image's stamp, and its frame
            p, q = message.pose.position, message.pose.orientation
            p.x, p.y, p.z = tag.pose_t.ravel()
            q.x, q.y, q.z, q.w = Rotation.from_matrix(tag.pose_R).as_quat()
            poses.publish(message)


rclpy.init()
node = rclpy.create_node("apriltag_detector")
newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
poses = node.create_publisher(PoseStamped, "/detector/pose", 10)
node.create_subscription(
    CameraInfo, "/camera/camera_info", lambda m: infos or infos.append(m), newest
)
node.create_subscription(Image, "/camera/image_raw", detect, newest)
with suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
