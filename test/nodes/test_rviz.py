"""What RViz is given, and RViz itself where it is installed."""

import os
import signal
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from support.cells import CELL, write_cell
from support.ros_packages import needs_packages

from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.files import shipped
from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.bringup.rviz import write_rviz_config
from pbvs_ros.sim.scenario import cell_file


def manager(folder, config, namespace="/pbvs", **options):
    file = write_rviz_config(load_cell([config]), namespace, folder, **options)
    return yaml.safe_load(file.read_text())["Visualization Manager"]


def topics(manager):
    displays = manager["Displays"]
    return {display[key]["Value"] for display in displays for key in display if "Topic" in key}


def test_each_camera_and_a_held_object_have_a_display(tmp_path):
    shown = manager(tmp_path, cell_file("plug"), "/pbvs/b")
    assert {"/pbvs/b/left/overlay", "/pbvs/b/right/overlay", "/pbvs/b/held/markers"} < topics(shown)
    assert len({display["Name"] for display in shown["Displays"]}) == len(shown["Displays"])


def test_a_replay_has_no_displays_of_the_generator(tmp_path):
    shown = topics(manager(tmp_path, cell_file("obstacle"), "/", is_replay=True))
    assert shown == {"/sim/robot_description", "/target", "/markers", "/wrist/overlay"}


def test_with_no_arm_the_fixed_frame_is_one_that_we_publish(tmp_path):
    shown = manager(tmp_path, shipped("mire-2/cell.yaml"))
    assert shown["Global Options"]["Fixed Frame"] == "pbvs_target"
    assert topics(shown) == {"/pbvs/target", "/pbvs/markers", "/pbvs/video/overlay"}


def test_a_detector_has_no_overlay(tmp_path):
    (tmp_path / "tag.yaml").write_text("{kind: detected, topic: /pose}")
    config = write_cell(tmp_path, CELL.replace("dots.target.yaml", "tag.yaml"))
    assert not any("overlay" in topic for topic in topics(manager(tmp_path, config)))


@pytest.mark.ros
def test_a_mesh_is_drawn_as_its_box_and_a_large_target_thinly(bench):
    from visualization_msgs.msg import MarkerArray

    from pbvs_ros.nodes.messaging.markers import EstimatorMarkers

    def drawn(target):
        arrays.clear()
        estimate = SimpleNamespace(stamp=1.0, base_M_target=np.eye(4))
        bench.wait_for(lambda: markers.show(Rig(cell, None), target, estimate) or arrays)
        bench.pause(0.05)
        return np.array([(p.x, p.y, p.z) for p in arrays[-1].markers[0].points])

    cell = bench.node.cell = load_cell([shipped("mire-2/cell.yaml")])
    bench.node.steady = time.monotonic
    markers, arrays = EstimatorMarkers(bench.node), bench.listen(MarkerArray, "markers")
    ends = drawn(MeshTarget.of(np.diag([1.0, 2.0, 3.0]), [[0, 1, 2]], None))
    assert sorted(np.linalg.norm(ends[::2] - ends[1::2], axis=1)) == [1] * 4 + [2] * 4 + [3] * 4
    assert 100 < len(drawn(Target(np.zeros((5000, 3))))) <= 200


@pytest.mark.slow
@pytest.mark.ros
def test_the_estimator_draws_the_scene_and_the_controller_says_what_is_amiss(bench, tmp_path):
    from visualization_msgs.msg import Marker, MarkerArray

    def newest():
        return {marker.ns: marker for array in arrays for marker in array.markers}

    arrays = bench.listen(MarkerArray, "/pbvs/markers")
    bench.up(config := write_cell(tmp_path), "--only", "estimation")
    bench.start_outside()
    bench.wait_for(lambda: {"target", "camera wrist"} <= newest().keys())
    bench.up(config, "--only", "controller")
    bench.wait_for(lambda: "goal" in newest())
    assert newest()["twist, linear"].action == Marker.DELETE
    assert all(marker.frame_locked and marker.lifetime.sec for marker in newest().values())
    caption = newest()["state"]
    assert caption.text.startswith("idle") and caption.text.endswith("deg from the goal")
    assert 0 < caption.scale.x < caption.scale.z  # the width of a space


@needs_packages("rviz2", "ros2launch", "pbvs_ros")
@pytest.mark.skipif("DISPLAY" not in os.environ, reason="needs a display, such as xvfb-run's")
@pytest.mark.ros
def test_rviz_loads_every_display_and_can_hear_its_topic(bench, tmp_path):
    from rclpy.qos import QoSCompatibility, qos_check_compatible

    def subscriptions(topic):
        found = bench.node.get_subscriptions_info_by_topic(topic)
        return [info for info in found if "rviz" in info.node_name]

    command = "exec ros2 launch -n pbvs_ros sim.launch.py robot:=obstacle rviz:=true"
    launch = bench.start("bash", "-c", command, stdout=subprocess.PIPE, text=True)
    shown = topics(manager(tmp_path, cell_file("obstacle")))
    bench.wait_for(lambda: bench.said("tracking") and all(map(subscriptions, shown)), 120)
    for topic in shown - {"/pbvs/obstacles"}:
        bench.wait_for(lambda topic=topic: bench.node.count_publishers(topic))
        for offer in bench.node.get_publishers_info_by_topic(topic):
            request = subscriptions(topic)[0]
            verdict, _ = qos_check_compatible(offer.qos_profile, request.qos_profile)
            assert offer.topic_type == request.topic_type and verdict != QoSCompatibility.ERROR
    launch.send_signal(signal.SIGINT)
    lines = launch.communicate()[0].splitlines()
    assert not [line for line in lines if line.startswith("[rviz2") and "ERROR" in line]
