"""The operator of the pick demo: it starts the example script, and keeps what the report needs."""

import os
import subprocess
import sys
import time
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from pbvs_ros.config.files import shipped
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import JobError
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.nodes.action import messages
from pbvs_ros.nodes.bringup.processes import NodeProcesses
from pbvs_ros.nodes.bringup.transport import transport_environment
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.nodes.tools.demo_operator import DemoOperator
from pbvs_ros.nodes.tools.recorder import Channel, Recorder
from pbvs_ros.recording.reports.pick_animation import PERIOD
from pbvs_ros.recording.reports.pick_report import PickLog
from pbvs_ros.recording.trace import Trace
from pbvs_ros.vision.encodings import decode_message

_START_LIMIT, _SCRIPT_LIMIT = 120.0, 90.0  # seconds; the first start compiles


class PickOperator(DemoOperator):
    def __init__(self, cell: Cell, recorder: Recorder, trace: Trace, log: PickLog) -> None:
        messages.require_action()
        super().__init__(cell, recorder, trace)
        self._log, topic = log, f"{messages.ACTION}/_action/feedback"
        self._feedback = Inbox(recorder, messages.ServoTo.Impl.FeedbackMessage, topic, sensor(20))

    def operate(self, processes: NodeProcesses) -> None:
        self._wait(processes, _START_LIMIT, lambda: self.hears_camera and self.state == "idle")
        print(f"Running {(path := shipped('../examples/pick.py').resolve())}", flush=True)
        script = subprocess.Popen(
            [sys.executable, path],
            stdin=subprocess.DEVNULL,
            env=os.environ | transport_environment(has_images=False),
            # Ctrl-C is not for it. A new session would also be scheduled apart, and could be late.
            preexec_fn=os.setpgrp,
        )
        try:
            self._wait(processes, _SCRIPT_LIMIT, lambda: script.poll() is not None)
        finally:
            script.kill()
            script.wait()
        if script.returncode:
            raise JobError("the script failed.")

    def _wait(self, processes: NodeProcesses, limit: float, condition: Any) -> None:
        deadline = time.monotonic() + limit
        while not condition():
            if processes.stop.wait(0.02):
                raise KeyboardInterrupt
            if time.monotonic() > deadline:
                raise JobError(f"the demo got no further than: {self.verdict or 'its start'}.")
            processes.check()
            self.poll()
            if (said := self._feedback.newest()) is not None:
                progress = messages.read_feedback(said.feedback)
                phase = progress.phase.name.lower() + ", blind" * progress.is_blind
                self._log.phases.append((time.time(), phase))

    def _note(self, arrival: float, channel: Channel, data: bytes) -> None:
        super()._note(arrival, channel, data)
        log = self._log
        if channel.kind is JointState and not (log.joints and arrival < log.joints[-1][0] + 0.01):
            state = deserialize_message(data, JointState)
            log.joints.append((seconds(state.header.stamp), np.array(state.position)))
        elif channel.topic == self._images and not (
            log.images and arrival < log.images[-1][0] + PERIOD / 2
        ):
            log.images.append(
                (arrival, decode_message(deserialize_message(data, channel.kind))[::2, ::2].copy())
            )
