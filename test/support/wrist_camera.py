"""The outside camera alone, on whatever arm publishes /joint_states."""

import signal
import time

import numpy as np
import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState

from support.outside_arm import NAMES, forward
from support.outside_camera import Camera
from support.outside_cell import MOUNT, TARGET, take
from support.receivers import seconds


def main():
    signals = []
    signal.signal(signal.SIGTERM, lambda *_: signals.append(1))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    camera, exposure = Camera(node := rclpy.create_node("outside_camera")), 0.0
    newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    states = node.create_subscription(JointState, "/joint_states", print, newest)
    while not signals:
        time.sleep(0.004)
        for state, _ in take(states) if time.time() > exposure else ():
            exposure = time.time() + 0.03
            q = np.array([state.position[state.name.index(name)] for name in NAMES])
            pose = np.linalg.inv(forward(q) @ MOUNT) @ TARGET
            camera.expose(seconds(state.header.stamp), pose, ())
            break
        camera.deliver(time.time(), ())
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
