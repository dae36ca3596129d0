"""`simulated_cell`: a camera, an arm and its state publisher, as drivers would present them."""

import math
import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.files import read_text
from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.urdf import Urdf
from pbvs_ros.nodes.base import OK, CellNode, Health
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.inbox import Inbox, latched
from pbvs_ros.nodes.simulated_camera import CameraDriver, CameraTopics
from pbvs_ros.sim.belt import PickStation
from pbvs_ros.sim.scenario import SCENARIOS, robot_name
from pbvs_ros.sim.world import Frame, World

_BUSY = 0.45  # share of the time that rendering may take
_GRIPPER_PERIOD = 0.015
_TF_PERIOD = 0.05  # as robot_state_publisher's


class SimulatedCell(CellNode):
    PARAMETERS = ("target", "camera", "robot.", "arm.topic", "goal.", "held.", "sim.")

    def __init__(self, name: str, driver: CameraDriver) -> None:
        super().__init__(name)
        cell, self._driver = self.cell, driver
        description = read_text(Path(cell.robot.urdf))
        self._world = World(cell, SCENARIOS[robot_name(cell.sim.scenario)])
        self._station = PickStation(self._world) if self._world.scenario.belt_speed else None
        if self._station:
            from pbvs_ros.nodes.tools.gripper_server import GripperServer

            self._gripper = GripperServer(self, self._station.gripper)
        self._joints = Urdf(description, cell.robot.urdf).above
        self._commands = Inbox(self, Float64MultiArray, cell.arm.command_topic, 100)
        self._cameras = [
            CameraTopics(
                f"{name}_optical_frame", *(t and self.resolve_topic_name(t) for t in topics)
            )
            for name, own in cell.camera.items()
            for topics in [(own.image_topic, own.camera_info_topic, own.depth_topic)]
        ]
        self._driver.take_over(self.get_namespace(), self._world.eyes, self._cameras)
        self._states = self.create_publisher(JointState, cell.robot.joint_states_topic, 10)
        self._truths = self.create_publisher(PoseStamped, "sim/truth", 10)
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self.create_publisher(String, cell.robot.description_topic, latched()).publish(
            String(data=description)
        )
        fixed = self._transforms(is_fixed=True)
        for topics, eye in zip(self._cameras, self._world.eyes, strict=True):
            header = convert.to_header(self.now(), eye.parent)
            fixed.transforms.append(
                convert.to_transform(header, topics.frame, eye.calibrated_mount)
            )
        self.create_publisher(TFMessage, "/tf_static", latched()).publish(fixed)

    def health(self) -> Health:
        return (
            OK,
            f"simulating the {self.cell.sim.scenario}",
            {"camera slowdown": f"{self._world.slowdown:.1f}"},
        )

    def run(self, stop: StopRequest) -> None:
        with suppress(PermissionError):  # real hardware does not wait for the nodes' CPU either
            os.nice(-10)
        world, tf_due, last_began = self._world, 0.0, time.monotonic()
        epoch = time.time() - time.monotonic()
        world.start_at(start := time.time())
        while not stop.is_set:
            began = time.monotonic()
            work, is_behind = self._driver.work(), self._driver.backlog >= 2 * len(world.eyes)
            world.skip_exposures(epoch + began + (0.005 if is_behind else -0.02))
            for command, arrival in self._commands.take():
                world.advance(epoch + arrival)
                world.command(np.array(command.data))
            world.advance(epoch + began)
            # On a host that is short of time the cameras slow down, and leave it to the nodes.
            world.slowdown *= math.exp(2 * (min(work, 0.1) - _BUSY * (began - last_began)))
            world.slowdown, last_began = min(max(world.slowdown, 1.0), 3.0), began
            state = JointState(header=convert.to_header(world.time, ""), name=world.chain.names)
            state.position, state.velocity = world.encoders.tolist(), world.velocities.tolist()
            if self._station:
                self._work_the_station(self._station, world.time - start, state)
            self._states.publish(state)
            for frame in world.delivered():
                self._publish(frame)
            if world.time >= tf_due:
                tf_due = world.time + _TF_PERIOD
                self._tf.publish(self._transforms(is_fixed=False))
                self.spin(0.0)
                self.report()
            period = 1 / world.scenario.joint_rate
            time.sleep(period - time.monotonic() % period)

    def _work_the_station(self, station: PickStation, time: float, state: JointState) -> None:
        if time - station.time > _GRIPPER_PERIOD:
            station.advance(time)
            self._gripper.answer()
            self.spin(0.0)
        state.name = [*state.name, "finger_gap"]
        state.position.append(station.gripper.width)
        state.velocity.append(0.0)

    def _publish(self, frame: Frame) -> None:
        self._driver.publish(frame)
        if frame.camera_index == 0:
            header = convert.to_header(frame.exposed, self._cameras[0].frame)
            self._truths.publish(convert.to_pose_stamped(header, frame.truth))

    def _transforms(self, is_fixed: bool) -> TFMessage:
        chain, q, message = self._world.chain, self._world.encoders, TFMessage()
        for link, joint in self._joints.items():
            if (joint.kind == "fixed") == is_fixed:
                pose = se3.inverse(chain.pose(q, joint.parent)) @ chain.pose(q, link)
                header = convert.to_header(self._world.time, joint.parent)
                message.transforms.append(convert.to_transform(header, link, pose))
        return message


NODE = SimulatedCell
