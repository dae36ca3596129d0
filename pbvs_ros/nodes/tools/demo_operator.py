"""The demo's operator: enables the simulated cell, records it, and keeps what the report needs."""

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message
from rclpy.task import Future
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry.messages import read_twist, seconds
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.tools.recorder import Channel, Recorder
from pbvs_ros.recording.trace import Trace
from pbvs_ros.vision.encodings import decode_message

TRUTH = Channel("sim/truth", PoseStamped)


class DemoOperator:
    def __init__(self, cell: Cell, recorder: Recorder, trace: Trace) -> None:
        self.refusal = self.verdict = ""
        self._level: bytes = DiagnosticStatus.OK
        self._unseen = {"target", "held/target"} if cell.held.target else {"target"}
        self._recorder, self._trace, self._camera = recorder, trace, cell.cameras[0]
        self._images = cell.camera[self._camera].image_topic
        self._enable = recorder.create_client(SetBool, "enable")
        self._reply: Future | None = None
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(recorder)

    @property
    def state(self) -> str:
        return self._trace.states[-1][1] if self._trace.states else "starting"

    @property
    def has_faulted(self) -> bool:
        """Whether the controller has reported a fault. `verdict` then says which."""
        return self._level == DiagnosticStatus.ERROR

    @property
    def hears_camera(self) -> bool:
        """Whether its driver and extractor have sent their first messages, which may stall them."""
        return self._trace.image is not None and bool(self._trace.features)

    @property
    def sees_target(self) -> bool:
        return self.hears_camera and not self._unseen

    def enable(self) -> None:
        """Ask for the enable, unless an answer is awaited or was yes."""
        if self._reply is None and self._enable.service_is_ready():
            self._reply = self._enable.call_async(SetBool.Request(data=True))
        self._spinner.spin_once(0.0)
        if self._reply is not None and self._reply.done() and not self._reply.result().success:
            self.refusal, self._reply = self._reply.result().message, None

    def poll(self) -> None:
        for arrived in self._recorder.poll():
            self._note(*arrived)

    def _note(self, arrival: float, channel: Channel, data: bytes) -> None:
        trace, kind = self._trace, channel.kind
        if channel.topic in self._unseen:
            self._unseen.remove(channel.topic)
        elif kind is Float64MultiArray:
            trace.commands.append((arrival, np.array(deserialize_message(data, kind).data)))
        elif kind is TwistStamped:
            trace.twists.append((arrival, read_twist(deserialize_message(data, kind).twist)))
        elif kind is PoseStamped:
            truth = deserialize_message(data, kind)
            trace.truths.append((seconds(truth.header.stamp), convert.from_pose(truth.pose)))
        elif channel.topic == f"{self._camera}/features":
            trace.features.append((arrival, convert.from_cloud(deserialize_message(data, kind))))
        elif channel.topic == self._images and trace.image is None:
            trace.image = decode_message(deserialize_message(data, kind))
        elif kind is DiagnosticArray:
            for status in deserialize_message(data, kind).status:
                if status.name.endswith("pbvs_controller"):
                    self.verdict, self._level = status.message, status.level
                if status.name.endswith(("pbvs_controller", "pose_estimator")):
                    trace.learned |= {item.key: item.value for item in status.values}
        elif channel.topic == "state":
            trace.states.append((arrival, deserialize_message(data, kind).data))
