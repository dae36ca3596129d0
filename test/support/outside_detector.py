"""Somebody else's detector on real ROS topics, and a tag for a real one to find.

The outside camera plays it when it is given the word `detector=TYPE`; further words such as
`detector.rate=2` set its `Flaws`.
"""

from collections import deque
from functools import cache

import cv2
import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from support.detector import Flaws
from support.outside_arm import matrix

TOPIC, FRAME, TAG_SIZE = "/detector/pose", "tag36h11:3", 0.1


def ros_pose(pose):
    position = dict(zip("xyz", pose[:3, 3].tolist(), strict=True))
    turn = dict(zip("xyzw", Rotation.from_matrix(pose[:3, :3]).as_quat().tolist(), strict=True))
    return geometry.Pose(
        position=geometry.Point(**position), orientation=geometry.Quaternion(**turn)
    )


def message_of(kind, time, pose, frame="optical"):
    """An `array` has the target as "part" 3, after a surer part 4 that is 0.1 m aside."""
    header = Header(stamp=Time(sec=int(time), nanosec=int(time % 1 * 1e9)), frame_id=frame)
    own = ros_pose(pose)
    if kind == "pose":
        return geometry.PoseStamped(header=header, pose=own)
    if kind == "point":
        return geometry.PointStamped(header=header, point=own.position)
    if kind == "covariance":
        covariance = np.diag(np.repeat([0.002, np.radians(1)], 3) ** 2).ravel()
        inner = geometry.PoseWithCovariance(pose=own, covariance=covariance)
        return geometry.PoseWithCovarianceStamped(header=header, pose=inner)
    if kind == "tf":
        shift = geometry.Vector3(x=own.position.x, y=own.position.y, z=own.position.z)
        step = geometry.Transform(translation=shift, rotation=own.orientation)
        item = geometry.TransformStamped(header=header, child_frame_id=FRAME, transform=step)
        return TFMessage(transforms=[item])
    from vision_msgs import msg as vision

    message = vision.Detection3DArray(header=header)
    for name, score, place in (("4", 0.9, ros_pose(matrix((0.1, 0, 0)) @ pose)), ("3", 0.7, own)):
        result = vision.ObjectHypothesisWithPose(pose=geometry.PoseWithCovariance(pose=place))
        result.hypothesis.class_id, result.hypothesis.score = "part", score
        message.detections.append(vision.Detection3D(header=header, id=name, results=[result]))
    return message


class Detector:
    def __init__(self, node, words):
        settings = dict(word.split("=") for word in words if word.startswith("detector"))
        self._kind = settings.pop("detector")
        self._random = np.random.default_rng(int(settings.pop("detector.seed", 0)))
        self._flaws = Flaws(**{key[9:]: float(value) for key, value in settings.items()})
        kind = type(message_of(self._kind, 0, np.eye(4)))
        self._publisher = node.create_publisher(kind, "/tf" if kind is TFMessage else TOPIC, 10)
        self.frames, self._due = deque(), 0.0

    def expose(self, now, pose, faults):
        if now >= self._due:
            self._due = max(self._due, now - 0.05) + 1 / self._flaws.rate
            if (
                "covered" not in faults
                and (pose := self._flaws.spoil(pose, self._random)) is not None
            ):
                self.frames.append((now, pose))

    def deliver(self, now, faults):
        if self.frames and now >= self.frames[0][0] + self._flaws.delay:
            taken, pose = self.frames.popleft()
            time = now if self._flaws.is_stamped_on_arrival else taken
            self._publisher.publish(message_of(self._kind, time, pose))


def render_tag(pose, background, rays):
    """Tag 3 of 36h11, with its margin. `rays` are those of the pixels."""
    texture, side = _upright_tag(), TAG_SIZE * 10 / 8
    scale = len(texture) / side
    to_texels = [[scale, 0, len(texture) / 2 - 0.5], [0, scale, len(texture) / 2 - 0.5], [0, 0, 1]]
    places = cv2.perspectiveTransform(rays, to_texels @ np.linalg.inv(pose[:3, [0, 1, 3]]))
    tag = cv2.GaussianBlur(cv2.remap(texture, places, None, cv2.INTER_LINEAR), (0, 0), 0.7)
    return cv2.add(background, tag)


@cache
def _upright_tag():
    """Versions of OpenCV differ on which way up a tag is, so AprilTag's own library is asked."""
    from pupil_apriltags import Detector as AprilTags

    family = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
    tag = np.pad(cv2.aruco.generateImageMarker(family, 3, 128), 16, constant_values=255)
    _upright_tag.finder = finder = AprilTags(families="tag36h11")  # it may crash when collected
    (found,) = finder.detect(tag)
    tag = tag if found.homography[0, 0] * found.homography[2, 2] > 0 else tag[::-1, ::-1]
    return (0.7 * tag).astype(np.uint8)
