"""The demo's operator: enables the simulated cell, records it, and keeps what the report needs."""

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.task import Future
from sensor_msgs.msg import CameraInfo, Image, JointState, PointCloud2
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import SetBool
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.settings import DEFAULT_NAMESPACE, Cell
from pbvs_ros.geometry.messages import read_twist, seconds
from pbvs_ros.nodes import convert
from pbvs_ros.nodes.recorder import Channel, Recorder
from pbvs_ros.recording.bag_writer import BagWriter
from pbvs_ros.recording.trace import Trace
from pbvs_ros.vision.encodings import decode_message


class DemoOperator(Node):
    def __init__(self, cell: Cell, bag: BagWriter, trace: Trace) -> None:
        super().__init__("demo", namespace=DEFAULT_NAMESPACE, start_parameter_services=False)
        self.sees_target, self.refusal = False, ""
        self._trace, self._first = trace, cell.camera[cell.cameras[0]].image_topic
        channels = [
            *(Channel(camera.image_topic, Image, 20) for camera in cell.camera.values()),
            *(Channel(camera.camera_info_topic, CameraInfo) for camera in cell.camera.values()),
            Channel(cell.robot.joint_states_topic, JointState),
            Channel(cell.arm.command_topic, Float64MultiArray, 2000, is_reliable=True),
            Channel(f"{cell.cameras[0]}/features", PointCloud2),
            Channel("target", Odometry),
            Channel("twist", TwistStamped),
            Channel("state", String, is_latched=True),
            Channel("sim/truth", PoseStamped),
            Channel("sim/robot_description", String, is_latched=True),
            Channel("/tf", TFMessage),
            Channel("/tf_static", TFMessage, is_latched=True),
            Channel("/diagnostics", DiagnosticArray),
        ]
        self._recorder = Recorder(self, channels, bag)
        self._enable = self.create_client(SetBool, "enable")
        self._reply: Future | None = None
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)

    @property
    def state(self) -> str:
        return self._trace.states[-1][1] if self._trace.states else "starting"

    def enable(self) -> None:
        """Ask for the enable, unless an answer is awaited or was yes."""
        if self._reply is None and self._enable.service_is_ready():
            self._reply = self._enable.call_async(SetBool.Request(data=True))
        self._spinner.spin_once(0.0)
        if self._reply is not None and self._reply.done() and not self._reply.result().success:
            self.refusal, self._reply = self._reply.result().message, None

    def poll(self) -> None:
        trace = self._trace
        for channel, arrival, data in self._recorder.poll():
            kind = channel.kind
            if kind is Odometry:
                self.sees_target = True
            elif kind is Float64MultiArray:
                trace.commands.append((arrival, np.array(deserialize_message(data, kind).data)))
            elif kind is TwistStamped:
                trace.twists.append((arrival, read_twist(deserialize_message(data, kind).twist)))
            elif kind is PoseStamped:
                truth = deserialize_message(data, kind)
                trace.truths.append((seconds(truth.header.stamp), convert.from_pose(truth.pose)))
            elif kind is PointCloud2:
                trace.features.append(
                    (arrival, convert.from_cloud(deserialize_message(data, kind)))
                )
            elif channel.topic == self._first and trace.image is None:
                trace.image = decode_message(deserialize_message(data, kind))
            elif channel.topic == "state":
                trace.states.append((arrival, deserialize_message(data, kind).data))
