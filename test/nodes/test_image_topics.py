"""An image topic's type and reliability are its publisher's, whatever it is called."""

import sys

import cv2
import numpy as np
import pytest
from support.cells import CELL, write_cell

from pbvs_ros.config.cell import cell_text, load_cell

pytestmark = pytest.mark.ros
TOPIC = "/camera/image_compressed"  # as usb_cam names it


def test_a_running_node_follows_a_driver_that_starts_late_and_again(bench):
    from rclpy.qos import ReliabilityPolicy
    from sensor_msgs.msg import CompressedImage, PointCloud2

    from pbvs_ros.nodes.messaging.inbox import sensor

    clouds = bench.listen(PointCloud2, "/pbvs/wrist/features")
    cell = load_cell([write_cell(bench.folder, CELL.replace("/camera/image_raw", TOPIC))])
    (file := bench.folder / "strict.yaml").write_text(cell_text(cell))
    bench.start(
        *(sys.executable, "-m", "pbvs_ros.nodes", "feature_extractor"),
        *("--ros-args", "--params-file", file),
    )
    bench.wait_for(lambda: bench.said("no images"))
    data = cv2.imencode(".jpg", np.zeros((48, 64), np.uint8))[1].tobytes()
    for qos, policy in (
        (1, ReliabilityPolicy.RELIABLE),
        (sensor(1), ReliabilityPolicy.BEST_EFFORT),
    ):
        camera = bench.node.create_publisher(CompressedImage, TOPIC, qos)
        timer = bench.node.create_timer(
            0.05, lambda camera=camera: camera.publish(CompressedImage(format="jpeg", data=data))
        )
        bench.wait_for(lambda: len(clouds) > 2)
        (ours,) = bench.node.get_subscriptions_info_by_topic(TOPIC)
        assert ours.qos_profile.reliability == policy
        bench.node.destroy_timer(timer)
        bench.node.destroy_publisher(camera)
        bench.pause(0.2)
        clouds.clear()
