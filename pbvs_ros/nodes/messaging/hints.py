"""What the estimator tells the extractors: where to look, and which features to measure."""

from contextlib import suppress

from geometry_msgs.msg import PoseStamped
from std_msgs.msg import UInt32MultiArray

from pbvs_ros.errors import Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging import convert


class Hints:
    def __init__(self, node: CellNode) -> None:
        cell = node.cell
        self._in_tip = cell.estimate_in == "tip"
        self._expected = {
            camera: node.create_publisher(PoseStamped, f"{camera}/expected", 1)
            for camera in cell.cameras
        }
        self._wanted = [
            node.create_publisher(UInt32MultiArray, f"{camera}/wanted", 1)
            for camera in (cell.cameras if cell.filter.budget else ())
        ]

    def send(self, rig: Rig, observer: Observer, estimate: Estimate) -> None:
        for camera, publisher in self._expected.items():
            with suppress(Unavailable):
                base_M_camera = rig.camera_pose(camera, estimate.stamp, self._in_tip)
                expected = se3.inverse(base_M_camera) @ estimate.base_M_target
                stamp, frame = convert.nanoseconds(estimate.stamp), rig.optical_frame(camera)
                publisher.publish(convert.serialise_pose(stamp, frame, expected))
        for index, publisher in enumerate(self._wanted):
            if (wanted := observer.wanted(index, estimate.stamp)) is not None:
                publisher.publish(UInt32MultiArray(data=wanted.tolist()))
