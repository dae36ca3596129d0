"""Between the algorithms' values and rclpy's messages."""

from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseStamped, Quaternion, TransformStamped
from sensor_msgs.msg import Image, PointCloud2, PointField
from std_msgs.msg import Header

from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.messages import pose_of, read_pose, seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.messaging import wire
from pbvs_ros.vision.features import Features

# x, y, z is the feature's ray at a depth of 1 m, which lets RViz show the cloud.
_FEATURE = np.dtype([("ray", "<f4", 2), ("z", "<f4"), ("id", "<u4"), ("pixel", "<f8", 2)])
_FIELDS = (
    *((axis, 4 * index, PointField.FLOAT32) for index, axis in enumerate("xyz")),
    ("id", 12, PointField.UINT32),
    ("u", 16, PointField.FLOAT64),
    ("v", 24, PointField.FLOAT64),
)
# Once another target has been selected, each feature also has that selection's key.
_KEYED = np.dtype([*_FEATURE.descr, ("selection", "<u4")])
_KEYED_FIELDS = (*_FIELDS, ("selection", 32, PointField.UINT32))


def nanoseconds(stamp: float) -> int:
    """A stamp to the microsecond, which is as much as a float holds of one."""
    return round(stamp * 1e6) * 1000


def exact_nanoseconds(stamp: float, cause: Any, offset: float) -> int:
    """The same, but exactly the stamp of its `cause` and an offset if it is that, to be matched."""
    if stamp != seconds(cause) + offset:
        return nanoseconds(stamp)
    return _nanoseconds_of(cause) + round(offset * 1e9)


def write_header(header: Header, nanoseconds: int, frame: str) -> None:
    header.stamp.sec, header.stamp.nanosec = divmod(max(nanoseconds, 0), 10**9)
    header.frame_id = frame


def to_header(stamp: float, frame: str) -> Header:
    write_header(header := Header(), nanoseconds(stamp), frame)
    return header


def copy_header(source: Header | wire.Header) -> Header:
    write_header(header := Header(), _nanoseconds_of(source.stamp), source.frame_id)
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


def to_xyz(kind: type, vector: Array) -> Any:
    x, y, z = vector.tolist()
    return kind(x=x, y=y, z=z)


def serialise_pose(nanoseconds: int, frame: str, frame_M_b: Array) -> bytes:
    """A `PoseStamped`."""
    values = np.concatenate((frame_M_b[:3, 3], se3.quaternion(frame_M_b)))
    return wire.write_numbers(nanoseconds, (frame,), values)


def serialise_estimate(nanoseconds: int, frames: tuple[str, str], estimate: Estimate) -> bytes:
    """An `Odometry`. As ROS has it, the pose is in the first frame and the twist in the second."""
    pose, covariance = estimate.base_M_target, estimate.covariance
    turn = se3.rotate_twice(pose[:3, :3].T)
    parts = pose[:3, 3], se3.quaternion(pose), covariance[:6, :6], turn @ estimate.velocity
    values = np.concatenate((*parts, turn @ covariance[6:, 6:] @ turn.T), axis=None)
    return wire.write_numbers(nanoseconds, frames, values)


def parse_estimate(data: bytes) -> Estimate:
    """Of a serialised `Odometry`."""
    header, values = wire.read_odometry(data)
    base_M_target, covariance = pose_of(values[:7].tolist()), np.zeros((12, 12))
    turn = se3.rotate_twice(base_M_target[:3, :3])
    with np.errstate(all="ignore"):  # the controller refuses what is not finite
        covariance[:6, :6] = values[7:43].reshape(6, 6)
        covariance[6:, 6:] = turn @ values[49:].reshape(6, 6) @ turn.T
        velocity = turn @ values[43:49]
    return Estimate(seconds(header.stamp), base_M_target, velocity, covariance)


def serialise_features(header: Any, features: Features, rays: Array, key: int = 0) -> bytes:
    """A `PointCloud2` of one row."""
    rows = np.empty(len(features), _KEYED if key else _FEATURE)
    if key:
        rows["selection"] = key
    rows["ray"], rows["z"], rows["id"], rows["pixel"] = rays, 1.0, features.ids, features.pixels
    start = wire.write_header(_nanoseconds_of(header.stamp), header.frame_id)
    return start + wire.write_points(_KEYED_FIELDS if key else _FIELDS, rows)


def from_cloud(
    cloud: PointCloud2 | wire.Cloud, camera: Camera | None = None, key: int = 0
) -> Features:
    """The features of a cloud in our layout, of the selection with this `key`; none for any other.

    With a `camera`, pixels come from the rays, and so are that model's whatever the image's size.
    """
    layout = _KEYED if key else _FEATURE
    if cloud.point_step != layout.itemsize or len(cloud.data) != cloud.width * cloud.point_step:
        return Features()
    rows = np.frombuffer(cloud.data, layout)
    if key:
        rows = rows[rows["selection"] == key]
    pixels = camera.pixels(rows["ray"].astype(float)) if camera else rows["pixel"].copy()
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


def _nanoseconds_of(stamp: Any) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)
