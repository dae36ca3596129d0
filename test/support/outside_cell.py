"""A camera and an arm played by a program that shares only the receivers' models with pbvs_ros.

Arguments: the .npz file for what it received and the truth, written on SIGTERM; the arm's kind of
command; and words that switch options and faults on. A message on /outside/faults replaces them.
"""

import math
import os
import signal
import sys
import time
from contextlib import suppress

import numpy as np
import rclpy
from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from scipy.optimize import least_squares
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from pbvs_ros.nodes.bringup.transport import use_sockets
from support import receivers
from support.outside_arm import GOAL_JOINTS, NAMES, forward, matrix, urdf
from support.outside_camera import CameraProcess, stamp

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


def take(subscription, raw=False):
    while taken := subscription.handle.take_message(subscription.msg_type, raw):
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


class Arm:
    """The controller, the lagging joints behind it, and the log of what they were sent."""

    def __init__(self, node, output, words, now):
        self.q = self.start = start_joints()
        self.origin, self.is_active = int(now), True
        self._rate = next((float(w[5:]) for w in words if w.startswith("rate=")), 250.0)
        self._model = output, self._rate, self.q, "humble" if "humble" in words else "jazzy"
        self._controller = receivers.Controller(receivers.model(*self._model), now - self.origin)
        self._inbox = node.create_subscription(*receivers.TOPICS[output], print, 5000, raw=True)
        self._messages, self._numbers, self._switches, self._last = [], [], [], (None, None)
        self._manager, self._is_endless, self._counts = None, "endless" in words, np.zeros(2, int)
        if "manager" in words:
            from support.outside_manager import Manager

            self._manager = Manager(
                output, self._rate, NAMES[:: -1 if "reordered" in words else 1], "lent" in words
            )

    def advance(self, before, now, faults):
        """Under simulated time, a message counts from when it is taken."""
        controller = self._controller
        if self.is_active == (
            "inactive" in faults or bool(self._manager and self._manager.is_lent)
        ):
            self.is_active = not self.is_active
            self._switches.append((now - self.origin, self.is_active))
            controller.switch(*self._switches[-1])
            if self._manager:
                self._manager.switch(self.is_active)
        for data, info in take(self._inbox, raw=True):
            if data != self._last[0]:
                message = deserialize_message(data, self._inbox.msg_type)
                self._last = data, receivers.read(message, self.origin)
            sent = 1e-9 * (info["source_timestamp"] - self.origin * 10**9)
            self._messages.append(
                (now - self.origin if "sim_time" in faults else sent, self._last[1])
            )
            self._numbers.append(info.get("publication_sequence_number") or 0)
            controller.send(*self._messages[-1])
        if self._is_endless and len(controller.cycles) > 2000:
            self._count()
            del self._messages[:], controller.cycles[:-1]
        if "blocked" in faults:
            controller.receiver.slip(self.q)
        setpoint = controller.run(now - self.origin, self.q)
        if "blocked" not in faults:
            self.q = setpoint + (self.q - setpoint) * np.exp((before - now) / LAG)

    def _count(self):
        """The commands that came and those that did not, by the middleware's sequence numbers."""
        steps = np.diff(self._numbers)
        self._counts += len(steps), np.maximum(steps - 1, 0).sum(dtype=int)
        del self._numbers[:-1]

    def close(self):
        if self._manager:
            self._manager.close()

    def log(self):
        """`cycles` are the hardware's commands, had each message arrived as it was sent."""
        live = self._controller
        replay = receivers.Controller(receivers.model(*self._model), live.cycles[0][0])
        if self._model[0].startswith("joint_"):
            for entry in (*self._messages, *self._switches):
                replay.send(*entry)
            replay.run(live.time, self.start)
        commands = [
            [self.origin + sent, *receivers.six_numbers(command)]
            for sent, command in self._messages
            if command is not None
        ]
        self._count()
        return {
            "commands": np.reshape(commands, (-1, 7)),
            "received": self._counts[0],
            "lost": self._counts[1],
            "cycles": replay.cycles or live.cycles,
            "origin": self.origin,
            "start": self.start,
            "refused": live.refused,
        }


def keep_off_shared_memory():
    if os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST":
        os.environ.pop("FASTDDS_DEFAULT_PROFILES_FILE", None)
        use_sockets()


def main(log, output, *faults):
    signals = []
    signal.signal(signal.SIGTERM, lambda *_: signals.append(1))
    camera = CameraProcess(LATCHED if "latched_info" in faults else None)
    if "stock" not in faults:  # as the docs advise for an arm's driver
        keep_off_shared_memory()
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("outside_cell")
    joints = node.create_publisher(JointState, "/joint_states", 10)
    node.create_publisher(String, "/robot_description", LATCHED).publish(String(data=urdf()))
    publish_mounts(node, faults)
    clock = node.create_publisher(Clock, "/clock", 1) if "sim_time" in faults else None
    middle, swings = jogs()
    switches = node.create_subscription(String, "/outside/faults", print, 10)
    applied = node.create_publisher(String, "/outside/applied", LATCHED)
    random = np.random.default_rng(2)
    truths, circled, began = [], 0.0, time.time()
    now = exposure = 100.0 if clock else began
    arm = Arm(node, output, faults, now)
    with suppress(PermissionError):  # real hardware does not wait for the nodes' CPU either
        os.nice(-10)
    end = math.inf if "endless" in faults else began + 600
    while not signals and time.time() < end:
        time.sleep(0.002)
        before, now = now, 100 + (time.time() - began) / 2 if clock else time.time()
        if "loop_clock" in faults and (now := 100 + (now - 100) % 1.5) < before:
            before = exposure = now
        for message, _ in take(switches):
            faults = message.data.split()
            applied.publish(String(data=str(now)))
        arm.advance(before, now, faults)
        if "jog" in faults:
            arm.q = middle + np.sin((now - began) * np.array([1.9, 2.3, 1.5])) @ swings
        circled += (now - before) * ("circle" in faults)
        if clock:
            clock.publish(Clock(clock=stamp(now)))
        if "no_joints" not in faults:
            joints.publish(joint_state(arm.q, now, faults))
        pose = None
        if now >= exposure:
            exposure = (
                max(exposure + 1 / 60, now)
                if "realsense" in faults
                else now + random.uniform(0.026, 0.038)
            )
            pose = np.linalg.inv(forward(arm.q) @ MOUNT) @ TARGET @ circle(circled)
            truths.append([now, *pose.ravel()])
            if "stray" in faults:
                joints.publish(joint_state(0 * arm.q, time.time(), faults))
        camera.show(now, pose, faults)
    np.savez(log, truths=truths, **arm.log())
    camera.close()
    arm.close()
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
