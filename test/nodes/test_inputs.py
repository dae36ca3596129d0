"""What the real estimation nodes can be fed with, and choosing between it while they run."""

import time

import numpy as np
import pytest
from support.recordings import write_camera_cell

from pbvs_ros.config.selection import Selection
from pbvs_ros.config.targets.dictionaries import marker_cells

pytestmark = pytest.mark.ros

TAG = "{kind: markers, dictionary: 4X4_50, markers: [{id: 1, size: 0.06}]}"


def two_tags():
    """Tag 1 is 0.1 m to the left and tag 2 as far to the right, at 0.5 m."""
    image = np.full((240, 320), 220, np.uint8)
    for tag, left in ((1, 30), (2, 230)):
        image[90:150, left : left + 60] -= np.kron(
            marker_cells("4X4_50", tag), np.full((10, 10), 190, np.uint8)
        )
    return image


def test_the_target_is_switched_while_running(bench, tmp_path):
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Image
    from std_msgs.msg import String
    from support.bench import LATCHED

    from pbvs_ros.nodes.messaging import convert

    config = write_camera_cell(tmp_path, TAG, (320, 240), (500, 500, 159.5, 119.5))
    bench.up(config, "--only", "estimation")
    node, image = bench.node, two_tags()
    images = node.create_publisher(Image, "/camera/image_raw", 1)
    requests = node.create_publisher(String, "/pbvs/select_target", LATCHED)
    answers = bench.listen(String, "/pbvs/selected_target", LATCHED)
    estimates = bench.listen(Odometry, "/pbvs/target")

    def expose():
        images.publish(convert.to_image(convert.to_header(time.time(), "optical"), image))

    def places_after(selection):
        requests.publish(String(data=selection.text()))
        bench.wait_for(lambda: answers and answers[-1].data == selection.text())
        estimates.clear()
        bench.wait_for(lambda: len(estimates) >= 10)
        return np.array([convert.from_pose(e.pose.pose)[:3, 3] for e in estimates[1:]])

    node.create_timer(1 / 30, expose)
    bench.wait_for(lambda: estimates)
    assert np.allclose(places_after(Selection(1, "", 2)), (0.1, 0, 0.5), atol=0.005)
    requests.publish(String(data=Selection(2, "absent").text()))
    assert np.allclose(places_after(Selection(3)), (-0.1, 0, 0.5), atol=0.005)
    assert len(answers) == 2
