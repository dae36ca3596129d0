"""The real controller manager, where one is installed, with the outside arm as mock hardware."""

import json
import os
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from pbvs_ros.experiments.faults.motion import Motion
from support.outside_arm import GOAL_JOINTS, NAMES, forward, urdf

_PREFIXES = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
_PROGRAMS = [Path(prefix, "lib/controller_manager/ros2_control_node") for prefix in _PREFIXES]
PROGRAM = next((program for program in _PROGRAMS if program.is_file()), None)
needs_ros2_control = pytest.mark.skipif(
    not (PROGRAM and find_spec("control_msgs")), reason="needs ros2_control and ros2_controllers"
)
URGENT = "nice", "-n", "-15"  # where that is allowed: real hardware does not wait for our CPU
CONTROLLERS = {
    "joint_trajectory": "joint_trajectory_controller",
    "joint_position": "forward_position_controller",
    "joint_velocity": "forward_velocity_controller",
}


def with_mock_hardware(text, names, start):
    """A URDF with hardware that makes each command at once, and begins at the joints `start`."""
    joints = "".join(
        f'<joint name="{name}"><command_interface name="position"/>'
        '<command_interface name="velocity"/><state_interface name="velocity"/>'
        f'<state_interface name="position"><param name="initial_value">{float(value)!r}</param>'
        "</state_interface></joint>"
        for name, value in zip(names, start, strict=True)
    )
    hardware = (
        "<hardware><plugin>mock_components/GenericSystem</plugin>"
        '<param name="calculate_dynamics">true</param></hardware>'
    )
    control = f'<ros2_control name="mock" type="system">{hardware}{joints}</ros2_control></robot>'
    return text.replace("</robot>", control)


def stock_controllers(joints):
    """The type and the parameters of each, by name.

    `state_publish_rate` only makes Humble's trajectory controller report every cycle.
    """
    plain = "forward_command_controller/ForwardCommandController"
    return {
        "joint_state_broadcaster": ("joint_state_broadcaster/JointStateBroadcaster", {}),
        CONTROLLERS["joint_position"]: (plain, {"joints": joints, "interface_name": "position"}),
        CONTROLLERS["joint_velocity"]: (plain, {"joints": joints, "interface_name": "velocity"}),
        CONTROLLERS["joint_trajectory"]: (
            "joint_trajectory_controller/JointTrajectoryController",
            {
                "joints": joints,
                "command_interfaces": ["position"],
                "state_interfaces": ["position", "velocity"],
                "state_publish_rate": 1e5,
            },
        ),
    }


class ControllerManager:
    """A running `ros2_control_node`, with its controllers loaded and only `active` activated."""

    def __init__(self, bench, description, rate, controllers, active):
        from controller_manager_msgs.srv import (
            ConfigureController,
            ListHardwareComponents,
            LoadController,
        )
        from std_msgs.msg import String

        from support.bench import LATCHED

        self.bench = bench
        publisher = bench.node.create_publisher(String, "/robot_description", LATCHED)
        publisher.publish(String(data=description))
        own = {"update_rate": rate} | {name: {"type": c[0]} for name, c in controllers.items()}
        if os.environ.get("ROS_DISTRO") == "humble":  # whose manager takes it as a parameter
            own["robot_description"] = description
        nodes = {"controller_manager": own} | {n: c[1] for n, c in controllers.items() if c[1]}
        values = {name: {"ros__parameters": values} for name, values in nodes.items()}
        (file := bench.folder / "controllers.yaml").write_text(json.dumps(values))
        with (bench.folder / "manager.log").open("w") as log:
            command = *URGENT, PROGRAM, "--ros-args", "--params-file", file
            bench.start(*command, stdout=log, stderr=log)
        bench.wait_for(
            lambda: self._call(ListHardwareComponents, "list_hardware_components").component
        )
        for name in controllers:
            assert self._call(LoadController, "load_controller", name=name).ok
            assert self._call(ConfigureController, "configure_controller", name=name).ok
        self.switch(["joint_state_broadcaster", *filter(None, [active])])

    def switch(self, on=(), off=()):
        from controller_manager_msgs.srv import SwitchController

        names = {"activate_controllers": list(on), "deactivate_controllers": list(off)}
        assert self._call(SwitchController, "switch_controller", strictness=2, **names).ok

    def _call(self, kind, service, **fields):
        return self.bench.call(kind, f"/controller_manager/{service}", **fields)


class RealManager(ControllerManager):
    """The outside arm, with all three controllers. Times are in seconds since `origin`."""

    def __init__(self, bench, rate, active, joints=NAMES, has_camera=True):
        from control_msgs.msg import JointTrajectoryControllerState
        from sensor_msgs.msg import JointState

        from support.bench import TESTS
        from support.outside_cell import start_joints
        from support.receivers import TOPICS

        self.rate, self.start, self.origin = rate, start_joints(), int(time.time())
        if has_camera:
            bench.start(sys.executable, "-m", "support.wrist_camera", cwd=TESTS)
        text = urdf().replace('velocity="2.0"', 'velocity="2.0" effort="100"')
        text = with_mock_hardware(text, NAMES, self.start)
        super().__init__(
            bench, text, rate, stock_controllers(list(joints)), CONTROLLERS.get(active)
        )
        self._logs = {
            "joints": TopicLog(bench, JointState, "/joint_states"),
            "states": TopicLog(
                bench,
                JointTrajectoryControllerState,
                f"/{CONTROLLERS['joint_trajectory']}/controller_state",
            ),
            "trajectories": TopicLog(bench, *TOPICS["joint_trajectory"]),
        }

    @property
    def distribution(self):
        """Of the trajectory controller: only Jazzy's and later have this parameter."""
        from rcl_interfaces.srv import ListParameters

        service = f"/{CONTROLLERS['joint_trajectory']}/list_parameters"
        names = self.bench.call(ListParameters, service).result.names
        return "jazzy" if "interpolate_from_desired_state" in names else "humble"

    def now(self):
        return time.time() - self.origin

    def joint_states(self):
        """The stamp, positions and velocities of each. The mock makes each command at once."""
        from support.receivers import seconds

        states = self._logs["joints"].messages()
        order = [states[0].name.index(name) for name in NAMES]
        times = np.array([seconds(state.header.stamp, self.origin) for state in states])
        values = np.array([(state.position, state.velocity) for state in states])[:, :, order]
        return times, values[:, 0], values[:, 1]

    def controller_states(self):
        return [state for state in self._logs["states"].messages() if state.output.positions]

    def hardware(self):
        """The trajectory controller's commands, each at the time for which it was computed.

        The controller gives that time from the start of its present trajectory, and ours start at
        least 6 ms apart, so the state's stamp tells which that is. The stamp itself is off by the
        host's jitter, which at 1 kHz would pass for hundreds of rad/s² whatever is sent.
        """
        from support.receivers import seconds

        starts = [
            seconds(m.header.stamp, self.origin) for m in self._logs["trajectories"].messages()
        ]
        starts, cycles = np.unique(starts), []
        for state in self.controller_states() if len(starts) else ():
            stamp = seconds(state.header.stamp, self.origin)
            near = stamp - seconds(state.feedback.time_from_start)
            start = starts[np.abs(starts - near).argmin()]
            if abs(start - near) < 0.002:  # or else it is holding, with none of ours
                cycles.append(
                    (start + seconds(state.reference.time_from_start), state.output.positions)
                )
        return Motion.of(cycles)


class TopicLog:
    """Keeps a topic's messages as bytes while the bench spins, and unpacks them at the end."""

    def __init__(self, bench, kind, topic):
        from pbvs_ros.nodes.messaging.inbox import Inbox, sensor

        self._kind, self._data = kind, []
        self._inbox = Inbox(bench.node, kind, topic, sensor(4000), raw=True)
        bench.node.create_timer(0.1, self._take)

    def _take(self):
        for data, _ in self._inbox.take():
            if self._data[-1:] != [data]:
                self._data.append(data)

    def messages(self, part=np.s_[:]):
        from rclpy.serialization import deserialize_message

        self._take()
        return [deserialize_message(data, self._kind) for data in self._data[part]]


def servo_through(bench, output, rate, settings="", meanwhile=lambda up: None):
    """Run the closed loop from 20 cm and 45° to the goal, and return the tip's final error."""
    from support.cells import CELL, write_cell

    text = CELL.replace("joint_position", output).replace("1000", str(rate)) + settings
    with (bench.folder / "nodes.log").open("w") as log:
        up = bench.up(write_cell(bench.folder, text), stdout=log, stderr=log)
    bench.start_servoing()
    meanwhile(up)
    bench.wait_for_state("converged")
    up.terminate()
    bench.wait_for(lambda: up.poll() is not None)
    return np.linalg.norm((forward(bench.joints()) - forward(GOAL_JOINTS))[:3, 3])
