"""What the real estimation nodes can be fed with, and choosing between it while they run."""

import time

import numpy as np
import pytest
from support.patterns import pattern
from support.recordings import write_camera_cell

from pbvs_ros.config.selection import Selection
from pbvs_ros.geometry import se3
from pbvs_ros.recording.bags.reader import BagReader

pytestmark = pytest.mark.ros

TAG = "{kind: markers, dictionary: 4X4_50, markers: [{id: 1, size: 0.06}]}"
MORE = "    targets: [part.target.yaml]\n    camera.wrist.depth_topic: /camera/depth\n"


def two_tags():
    """Tag 1 is 0.1 m to the left and tag 2 as far to the right, at 0.5 m."""
    image = np.full((240, 320), 220, np.uint8)
    for tag, left in ((1, 30), (2, 230)):
        cell = np.full((10, 10), 190, np.uint8)
        image[90:150, left : left + 60] -= np.kron(
            pattern(TAG.replace("id: 1", f"id: {tag}")).cells[0], cell
        )
    return image


def test_tags_depth_and_a_detector_are_switched_between_and_recorded(bench, tmp_path):
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Image
    from std_msgs.msg import String
    from support.bench import LATCHED
    from support.outside_detector import TOPIC, message_of
    from vision_msgs.msg import Detection3DArray

    from pbvs_ros.nodes.messaging import convert

    (tmp_path / "part.target.yaml").write_text(f"{{kind: detected, topic: {TOPIC}}}")
    config = write_camera_cell(tmp_path, TAG, (320, 240), (500, 500, 159.5, 119.5), more=MORE)
    up = bench.up(config, "--only", "estimation", "--record", tmp_path / "bag")
    node, image, depths = bench.node, two_tags(), [np.full((120, 160), 500, np.uint16)]
    cameras = [node.create_publisher(Image, f"/camera/{n}", 1) for n in ("image_raw", "depth")]
    detector = node.create_publisher(Detection3DArray, TOPIC, 1)
    requests = node.create_publisher(String, "/pbvs/select_target", LATCHED)
    answers = bench.listen(String, "/pbvs/selected_target", LATCHED)
    estimates = bench.listen(Odometry, "/pbvs/target")

    def expose():
        header = convert.to_header(time.time(), "optical")
        for publisher, pixels in zip(cameras, [image, *depths], strict=False):
            publisher.publish(convert.to_image(header, pixels))

    def detect():
        detector.publish(message_of("array", time.time() - 0.3, se3.pose((0, 0.2, 0.7))))

    def places_after(selection):
        requests.publish(String(data=selection.text()))
        bench.wait_for(lambda: answers and answers[-1].data == selection.text())
        estimates.clear()
        bench.wait_for(lambda: len(estimates) >= 15)
        return np.array([convert.from_pose(e.pose.pose)[:3, 3] for e in estimates[2:]])

    node.create_timer(1 / 30, expose)
    node.create_timer(1 / 4, detect)
    bench.wait_for(lambda: int(bench.learned("wrist frames with depth (%)") or 0) > 50)
    assert np.allclose(places_after(Selection(1, "", 2)), (0.1, 0, 0.5), atol=0.005)
    assert np.allclose(places_after(Selection(2, "part", 3)), (0, 0.2, 0.7), atol=0.001)
    stamps = [convert.seconds(estimate.header.stamp) for estimate in estimates]
    assert np.median(np.diff(stamps)) < 0.1  # though the detector has a quarter of a second
    depths.clear()
    requests.publish(String(data=Selection(3, "absent").text()))
    assert np.allclose(places_after(Selection(4)), (-0.1, 0, 0.5), atol=0.005)
    assert len(answers) == 3
    bench.wait_for(lambda: bench.said("tracking, but the depth"))
    up.terminate()
    assert up.wait(20) == 0
    bag = BagReader(tmp_path / "bag")
    assert bag.first(TOPIC).detections[1].id == "3" and bag.first("/camera/depth").width == 160
