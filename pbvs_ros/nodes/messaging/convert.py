"""Between the algorithms' values and rclpy's messages."""

from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseStamped, Quaternion, TransformStamped, Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image, PointCloud2, PointField
from std_msgs.msg import Header

from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.messages import read_pose, read_twist, seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

# x, y, z is the feature's ray at a depth of 1 m, which lets RViz show the cloud.
_FEATURE = np.dtype([(axis, "<f4") for axis in "xyz"] + [("id", "<u4"), ("u", "<f8"), ("v", "<f8")])
# Once another target has been selected, each feature also has that selection's key.
_KEYED = np.dtype([*_FEATURE.descr, ("selection", "<u4")])
_DATATYPES = {"<f4": PointField.FLOAT32, "<u4": PointField.UINT32, "<f8": PointField.FLOAT64}
_FIELDS = [
    PointField(name=name, offset=field[1], datatype=_DATATYPES[field[0].str], count=1)
    for name, field in (_KEYED.fields or {}).items()
]


def nanoseconds(stamp: float) -> int:
    """A stamp to the microsecond, which is as much as a float holds of one."""
    return round(stamp * 1e6) * 1000


def exact_nanoseconds(stamp: float, cause: Any, offset: float) -> int:
    """The same, but exactly the stamp of its `cause` and an offset if it is that, to be matched."""
    if stamp != seconds(cause) + offset:
        return nanoseconds(stamp)
    return int(cause.sec * 10**9 + cause.nanosec + round(offset * 1e9))


def write_header(header: Header, nanoseconds: int, frame: str) -> None:
    header.stamp.sec, header.stamp.nanosec = divmod(max(nanoseconds, 0), 10**9)
    header.frame_id = frame


def to_header(stamp: float, frame: str) -> Header:
    write_header(header := Header(), nanoseconds(stamp), frame)
    return header


def to_pose(a_M_b: Array) -> Pose:
    pose = Pose()
    _write_pose(pose.position, pose.orientation, a_M_b)
    return pose


def to_pose_stamped(header: Header, a_M_b: Array) -> PoseStamped:
    return PoseStamped(header=header, pose=to_pose(a_M_b))


def from_pose(pose: Pose) -> Array:
    return read_pose(pose.position, pose.orientation)


def to_transform(header: Header, child: str, parent_M_child: Array) -> TransformStamped:
    message = TransformStamped(header=header, child_frame_id=child)
    _write_pose(message.transform.translation, message.transform.rotation, parent_M_child)
    return message


def write_twist(message: Twist, twist: Array) -> None:
    linear, angular = message.linear, message.angular
    linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = twist.tolist()


def to_xyz(kind: type, vector: Array) -> Any:
    x, y, z = vector.tolist()
    return kind(x=x, y=y, z=z)


def write_odometry(message: Odometry, estimate: Estimate) -> None:
    """As ROS has it, the pose is in the header's frame and the twist in the target's."""
    turn, pose = se3.rotate_twice(estimate.base_M_target[:3, :3].T), message.pose.pose
    _write_pose(pose.position, pose.orientation, estimate.base_M_target)
    write_twist(message.twist.twist, turn @ estimate.velocity)
    message.pose.covariance = estimate.covariance[:6, :6].flatten()
    message.twist.covariance = (turn @ estimate.covariance[6:, 6:] @ turn.T).flatten()


def from_odometry(message: Odometry) -> Estimate:
    base_M_target, covariance = from_pose(message.pose.pose), np.zeros((12, 12))
    turn = se3.rotate_twice(base_M_target[:3, :3])
    with np.errstate(all="ignore"):  # the controller refuses what is not finite
        covariance[:6, :6] = message.pose.covariance.reshape(6, 6)
        covariance[6:, 6:] = turn @ message.twist.covariance.reshape(6, 6) @ turn.T
        velocity = turn @ read_twist(message.twist.twist)
    return Estimate(seconds(message.header.stamp), base_M_target, velocity, covariance)


def to_cloud(header: Header, features: Features, rays: Array, key: int = 0) -> PointCloud2:
    rows = np.zeros(len(features), _KEYED if key else _FEATURE)
    if key:
        rows["selection"] = key
    rows["x"], rows["y"], rows["z"] = *rays.T, 1.0
    rows["id"], rows["u"], rows["v"] = features.ids, *features.pixels.T
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=_FIELDS if key else _FIELDS[:-1],
        point_step=rows.itemsize,
        row_step=rows.nbytes,
        data=array("B", rows.tobytes()),
        is_dense=True,
    )


def from_cloud(cloud: PointCloud2, camera: Camera | None = None, key: int = 0) -> Features:
    """The features of a cloud in our layout, of the selection with this `key`; none for any other.

    With a `camera`, pixels come from the rays, and so are that model's whatever the image's size.
    """
    layout = _KEYED if key else _FEATURE
    if cloud.point_step != layout.itemsize or len(cloud.data) != cloud.width * cloud.point_step:
        return Features()
    rows = np.frombuffer(cloud.data, layout)
    if key:
        rows = rows[rows["selection"] == key]
    if camera:
        pixels = camera.pixels(np.column_stack([rows["x"], rows["y"]]).astype(float))
    else:
        pixels = np.column_stack([rows["u"], rows["v"]])
    return Features(rows["id"].astype(np.int64), pixels)


def to_image(header: Header, image: Array) -> Image:
    """A grey or an RGB image, or 16-bit depth."""
    grey = "16UC1" if image.dtype == np.uint16 else "mono8"
    return Image(
        header=header,
        height=image.shape[0],
        width=image.shape[1],
        encoding=grey if image.ndim == 2 else "rgb8",
        step=image[0].nbytes,
        data=array("B", image.tobytes()),
    )


def _write_pose(position: Any, orientation: Quaternion, a_M_b: Array) -> None:
    position.x, position.y, position.z = a_M_b[:3, 3].tolist()
    orientation.x, orientation.y, orientation.z, orientation.w = se3.quaternion(a_M_b).tolist()
