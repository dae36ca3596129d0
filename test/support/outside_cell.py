"""A camera and an arm played by a program that imports nothing of pbvs_ros.

Arguments: the .npz file for what it received and the truth, written on SIGTERM; the arm's kind of
command; and words that switch options and faults on. A message on /outside/faults replaces them.
"""

import signal
import sys
import threading
import time

import numpy as np
import rclpy
from geometry_msgs.msg import TransformStamped
from outside_arm import GOAL_JOINTS, NAMES, forward, matrix, urdf
from outside_camera import Camera, stamp
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from receivers import RECEIVERS
from rosgraph_msgs.msg import Clock
from scipy.optimize import least_squares
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

MOUNT, GOAL = matrix((0, -0.05, 0.03)), matrix((0, 0, 0.35))
TARGET = forward(GOAL_JOINTS) @ MOUNT @ GOAL
LAG, ORDER = 0.025, [3, 0, 5, 2, 4, 1]
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def joints_at(camera_pose, start):
    fit = least_squares(lambda q: (forward(q) @ MOUNT - camera_pose)[:3].ravel(), start)
    assert fit.cost < 1e-12
    return fit.x


def start_joints():
    """20 cm and 45° from the goal."""
    offset, axis = np.array([0.06, -0.08, -0.2]), np.array([-0.25, -0.2, -0.85])
    away = matrix(0.2 * offset / np.linalg.norm(offset), np.pi / 4 * axis / np.linalg.norm(axis))
    return joints_at(forward(GOAL_JOINTS) @ MOUNT @ away, GOAL_JOINTS)


def jogs():
    """Joint motions that each swing the camera about one axis through the target."""
    middle = joints_at(TARGET @ matrix((0, 0, -0.5)), GOAL_JOINTS)
    swung = [
        joints_at(TARGET @ matrix(rotvec=0.3 * axis) @ matrix((0, 0, -0.5)), middle)
        for axis in np.eye(3)
    ]
    return middle, np.array(swung) - middle


def circle(time):
    """30 mm/s on a radius of 5 cm, turning up to 4°/s."""
    angle = 0.6 * time
    return matrix(
        (0.05 * np.sin(angle), 0.05 * (1 - np.cos(angle)), 0),
        np.array([0.03, 0, 0.11]) * np.sin(angle),
    )


def take(subscription):
    while taken := subscription.handle.take_message(subscription.msg_type, False):
        yield taken


def publish_mounts(node, words):
    pairs = [("tool0", "optical")] * ("tf" in words) + [("wrist_2_link", "optical")] * (
        "two_parents" in words
    )
    pairs += [("tool0", "camera_link"), ("camera_link", "optical")] * ("link_frame" in words)
    message = TFMessage(transforms=[TransformStamped(child_frame_id=child) for _, child in pairs])
    for mount, (parent, _) in zip(message.transforms, pairs, strict=True):
        mount.header.frame_id = parent
        mount.transform.translation.y, mount.transform.translation.z = -0.05, 0.03
    if pairs:
        node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(message)


def joint_state(q, now, faults):
    positions = q[ORDER] * (np.nan if "nan_joints" in faults else 1)
    state = JointState(
        name=["left_" * ("prefix" in faults) + NAMES[i] for i in ORDER], position=positions.tolist()
    )
    state.name.insert(2, "finger")
    state.position.insert(2, 0.01)
    state.header.stamp = stamp(now - 30 * ("time_back" in faults) + 2 * ("skew" in faults))
    return state


def camera_node():
    """A participant apart from the arm's, as in a real cell.

    A killed subscriber can block a participant that shares memory with it for seconds.
    """
    context = rclpy.Context()
    context.init()
    return rclpy.create_node("outside_camera", context=context)


def main(log, output, *faults):
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("outside_cell")
    camera = Camera(camera_node(), LATCHED if "latched_info" in faults else None)
    joints = node.create_publisher(JointState, "/joint_states", 10)
    node.create_publisher(String, "/robot_description", LATCHED).publish(String(data=urdf()))
    publish_mounts(node, faults)
    clock = node.create_publisher(Clock, "/clock", 1) if "sim_time" in faults else None
    q = start = start_joints()
    middle, swings = jogs()
    receiver = RECEIVERS[output](q)
    inbox = node.create_subscription(receiver.kind, receiver.topic, print, 5000)
    switches = node.create_subscription(String, "/outside/faults", print, 10)
    commands, truths, refused, began = [], [], 0, time.time()
    numbers, circled = [], 0.0
    now = exposure = 100.0 if clock else began
    while not stop.is_set() and time.time() < began + 600:
        time.sleep(0.002)
        before, now = now, 100 + (time.time() - began) / 2 if clock else time.time()
        if "loop_clock" in faults and (now := 100 + (now - 100) % 1.5) < before:
            before = exposure = now
            camera.frames.clear()
        for message, info in take(inbox):
            if (values := receiver.accept(message, now)) is None:
                refused += 1
            else:
                commands.append([now if clock else info["source_timestamp"] * 1e-9, *values])
                numbers.append(info["publication_sequence_number"])
        for message, _ in take(switches):
            faults = message.data.split()
        if "jog" in faults:
            q = middle + np.sin((now - began) * np.array([1.9, 2.3, 1.5])) @ swings
        elif "blocked" not in faults:
            setpoint = receiver.setpoint(now, now - before)
            q = setpoint + (q - setpoint) * np.exp((before - now) / LAG)
        circled += (now - before) * ("circle" in faults)
        if clock:
            clock.publish(Clock(clock=stamp(now)))
        if "no_joints" not in faults:
            joints.publish(joint_state(q, now, faults))
        if now >= exposure:
            exposure = now + camera.random.uniform(0.026, 0.038)
            pose = np.linalg.inv(forward(q) @ MOUNT) @ TARGET @ circle(circled)
            truths.append([now, *pose.ravel()])
            camera.expose(now, pose, faults)
        camera.deliver(now, faults)
    commands = np.reshape(commands, (-1, 7))
    np.savez(log, commands=commands, numbers=numbers, truths=truths, start=start, refused=refused)


if __name__ == "__main__":
    main(*sys.argv[1:])
