"""`pbvs up` against an arm and a camera that another program plays."""

import re
import subprocess
import sys
import time

import numpy as np
import pytest
from support import outside_arm
from support.cells import CELL, MOUNT, URDF, write_cell
from support.limits import assert_at_rest, assert_within
from support.scenes import assert_near, pose

from pbvs_ros.config.reference import INTERFACE, INTERNAL
from pbvs_ros.geometry import se3

pytestmark = pytest.mark.ros


def assert_safe(log):
    commands = log["commands"][:, 1:]
    assert np.allclose(commands[0], log["start"], atol=1e-6)
    assert_within(commands, 0.001, outside_arm.SPEED, 4.0, 80.0)
    assert_at_rest(commands)


def assert_camera_at(truth, goal):
    assert_near(se3.inverse(truth[1:].reshape(4, 4)), se3.inverse(goal), 0.5, 0.2)


def test_an_outside_arm_is_servoed_to_the_goal(bench, tmp_path):
    from geometry_msgs.msg import Twist, TwistStamped, Vector3
    from nav_msgs.msg import Odometry
    from support.bench import LATCHED
    from tf2_msgs.msg import TFMessage

    from pbvs_ros.nodes.messaging.convert import from_pose

    bench.start_outside()
    up = bench.up(write_cell(tmp_path))
    targets, static = (
        bench.listen(Odometry, "/pbvs/target"),
        bench.listen(TFMessage, "/tf_static", LATCHED),
    )
    stray = bench.node.create_publisher(TwistStamped, "/pbvs/twist", 1)
    bench.wait_for(lambda: targets and static)
    stray.publish(TwistStamped(twist=Twist(linear=Vector3(x=0.1))))
    bench.pause(0.3)
    assert bench.states == ["idle"]
    graph = dict(bench.node.get_topic_names_and_types() + bench.node.get_service_names_and_types())
    ours = {
        name[6:].replace("wrist", "CAMERA"): kind
        for name, (kind,) in graph.items()
        if name.startswith("/pbvs/") and "/_action/" not in name
    }
    assert "/pbvs/servo_to/_action/send_goal" in graph
    offered = {
        (n, re.sub("/(msg|srv)", "", k))
        for n, k in ours.items()
        if n not in INTERNAL and "_interfaces" not in k
    }
    assert offered == {row[:2] for row in INTERFACE if row[0] != "servo_to"}
    enabled = time.time()
    bench.start_servoing()
    bench.wait_for_state("converged")
    bench.pause(1.0)
    up.terminate()
    assert up.wait(20) == 0
    log = bench.finish_outside()
    stamps = log["commands"][:, 0]
    assert stamps[0] > enabled
    assert_safe(log)
    assert_camera_at(log["truths"][log["truths"][:, 0] < enabled + 10][-1], pose(z=0.35))
    assert targets[-1].header.frame_id == "base_link"
    true_target = outside_arm.forward(outside_arm.GOAL_JOINTS) @ pose(0, -0.05, 0.38)
    assert_near(from_pose(targets[-1].pose.pose), true_target, 0.5, 0.2)
    assert [(t.header.frame_id, t.child_frame_id) for t in static[0].transforms] == [
        ("tool0", "optical")
    ]


def test_the_urdf_and_mount_come_from_topics_and_goals_are_taught_and_sent(bench, tmp_path):
    from geometry_msgs.msg import PoseStamped
    from sensor_msgs.msg import Image
    from visualization_msgs.msg import MarkerArray

    from pbvs_ros.config.cell import load_cell
    from pbvs_ros.nodes.messaging.convert import to_header, to_pose_stamped

    config = write_cell(tmp_path, CELL.replace(MOUNT, "").replace(URDF, "").split("    goal:")[0])
    bench.up(config)
    goals = bench.node.create_publisher(PoseStamped, "/pbvs/goal", 1)
    assert not bench.teach().success
    assert not (refusal := bench.enable()).success and "goal" in refusal.message
    bench.start_outside("tf", "latched_info")
    markers, overlays = (
        bench.listen(MarkerArray, "/pbvs/markers"),
        bench.listen(Image, "/pbvs/wrist/overlay", 1),
    )
    bench.wait_for(lambda: markers and overlays)
    bench.wait_for(lambda: bench.teach().success)  # the first estimate may be of a stale image
    bench.wait_for(lambda: bench.enable().success)
    bench.wait_for_state("converged")
    goals.publish(to_pose_stamped(to_header(0, "base_link"), pose()))
    bench.wait_for(lambda: bench.said("does not move with the tip"))
    goal = pose(0.02, 0, 0.45, (0.1, 0, 0.4))
    goals.publish(to_pose_stamped(to_header(0, "tool0"), pose(0, -0.05, 0.03) @ goal))
    bench.wait_for_state("servoing")
    bench.wait_for_state("converged")
    truths = bench.finish_outside()["truths"]
    assert_camera_at(truths[-1], goal)
    taught = load_cell([config, tmp_path / "cell.goal.yaml"]).goal.camera_M_goal
    assert_near(taught, truths[0, 1:].reshape(4, 4), 0.5, 0.2)


def test_a_node_runs_alone_with_described_and_checked_parameters(bench, tmp_path):
    from rcl_interfaces.srv import DescribeParameters, ListParameters, SetParameters
    from rclpy.parameter import Parameter

    config = write_cell(
        tmp_path, CELL.replace("[0, -0", "[0.0, -0").replace("[0, 0, 0.35]", "[0.0, 0.0, 0.35]")
    )
    command = [
        sys.executable,
        "-m",
        "pbvs_ros.nodes",
        "pbvs_controller",
        "--ros-args",
        "--params-file",
        config,
    ]
    bench.start(*command, "-r", "__ns:=/left")
    node = "/left/pbvs_controller"
    names = [
        n for n in bench.call(ListParameters, f"{node}/list_parameters").result.names if "." in n
    ]
    described = bench.call(
        DescribeParameters, f"{node}/describe_parameters", names=names
    ).descriptors
    assert "control.gain" in names and all(descriptor.description for descriptor in described)
    changes = [("control.gain", 0.5), ("control.gain", -1.0), ("robot.tip_frame", "pan_link")]
    changes.append(("use_sim_time", True))
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in changes]
    results = bench.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results
    assert [result.successful for result in results] == [True, False, False, False]
    assert "joint states" in bench.enable(namespace="/left").message
    bad = bench.start(*command, "-p", "control.gian:=1.0", stderr=subprocess.PIPE, text=True)
    assert 'Did you mean "gain"' in bad.communicate()[1] and bad.returncode == 2


def test_the_estimation_nodes_survive_a_looping_bag_and_command_nothing(bench, tmp_path):
    from nav_msgs.msg import Odometry

    from pbvs_ros.geometry.messages import seconds

    bench.start_outside("sim_time", "loop_clock")
    bench.up(write_cell(tmp_path, CELL + "    use_sim_time: true\n"), "--only", "estimation")
    targets = bench.listen(Odometry, "/pbvs/target", 100)

    def jumps():
        return np.flatnonzero(np.diff([seconds(target.header.stamp) for target in targets]) < -1)

    bench.wait_for(lambda: len(jumps()) >= 2 and len(targets) > jumps()[-1] + 10)
    assert not bench.states and not len(bench.finish_outside()["commands"])


def test_a_goal_that_comes_before_the_first_image_is_kept(bench, tmp_path):
    from geometry_msgs.msg import PoseStamped

    from pbvs_ros.nodes.messaging.convert import to_header, to_pose_stamped

    goals = bench.node.create_publisher(PoseStamped, "/pbvs/goal", 1)
    bench.start_outside("latched_info")
    bench.pause(2.0)
    bench.up(write_cell(tmp_path))
    bench.wait_for(goals.get_subscription_count)
    goals.publish(to_pose_stamped(to_header(0, "optical"), pose(z=0.45)))
    bench.wait_for(lambda: bench.states)
    bench.wait_for(
        lambda: bench.enable().success
    )  # it is refused while the goal's frame is unknown
    bench.wait_for_state("converged")
    assert_camera_at(bench.finish_outside()["truths"][-1], pose(z=0.45))


def test_rvizs_initial_pose_finds_a_mesh_that_was_looked_for_elsewhere(bench, tmp_path):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry

    from pbvs_ros.config.files import shipped
    from pbvs_ros.config.target_file import load_target
    from pbvs_ros.nodes.messaging.convert import to_pose

    start = "scale: 0.001\ninitial_pose: {xyz: [-0.12, -0.1, 0.7]}"
    (tmp_path / "jack.yaml").write_text(f"kind: mesh\nmesh: {shipped('sim/jack.obj')}\n{start}")
    (tmp_path / "cell.yaml").write_text("/**: {ros__parameters: {target: jack.yaml}}")
    flags = "--config", tmp_path / "cell.yaml", "--only", "estimation,simulator"
    bench.up(shipped("sim/plug.yaml"), *flags)
    targets = bench.listen(Odometry, "/pbvs/target")
    rviz = bench.node.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
    bench.wait_for(lambda: bench.said("tracking") and rviz.get_subscription_count(), 90)
    bench.pause(0.5)
    assert not targets  # only the held plug has been found
    message = PoseWithCovarianceStamped()
    message.pose.pose = to_pose(load_target(shipped("sim/jack.target.yaml")).initial_pose)
    rviz.publish(message)
    bench.wait_for(lambda: len(targets) > 5)
