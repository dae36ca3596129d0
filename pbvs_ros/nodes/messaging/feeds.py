"""The slowly needed inputs of a node: intrinsics, the URDF, joint states and tf."""

import math

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.messages import add_transforms, seconds
from pbvs_ros.geometry.transform_tree import TransformTree
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging.inbox import Inbox, latched, sensor


class CameraFeed:
    """Keeps one camera's model up to date."""

    def __init__(self, node: CellNode, name: str) -> None:
        self._intrinsics = Intrinsics(node.cell, name)
        topic = self._intrinsics.topic
        self._inbox = Inbox(node, CameraInfo, topic, sensor(1)) if topic else None

    @property
    def note(self) -> str:
        return self._intrinsics.note

    def refresh(self) -> None:
        """Take the newest `camera_info`. Call it after a frame's work, so as not to delay that."""
        if self._inbox and (info := self._inbox.newest()) is not None:
            self._intrinsics.receive(info)

    def camera(self, image_shape: tuple[int, ...] | None = None) -> Camera:
        try:
            return self._intrinsics.camera(image_shape)
        except (InputError, Unavailable):
            self.refresh()
            return self._intrinsics.camera(image_shape)


class RigFeed:
    """Keeps a `Rig` up to date. Unless `with_history`, it reads only each joint's newest state."""

    def __init__(self, node: CellNode, with_history: bool = False, with_tf: bool = True) -> None:
        self._node, self._with_history, cell = node, with_history, node.cell
        self._rig: Rig | None = None
        self._tf = TransformTree(expires=True)
        self._refusal = ""  # of the last URDF that was published
        if not cell.has_arm or cell.robot.urdf:
            self._rig = Rig(cell, load_chain(cell) if cell.has_arm else None, self._tf)
        else:
            self._description = Inbox(node, String, cell.robot.description_topic, latched())
        self._joints = None
        if cell.has_arm:
            topic, qos = cell.robot.joint_states_topic, sensor(500 if with_history else 50)
            self._joints = Inbox(node, JointState, topic, qos, raw=not with_history)
        if with_tf:
            self._static = Inbox(node, TFMessage, "/tf_static", latched(100))
            self._dynamic = Inbox(node, TFMessage, "/tf", sensor(100))
        self._with_tf = with_tf
        self.clock_offset = 0.0  # of the joint states' stamps from their arrival

    def clock_warning(self, beyond: float = 0.08) -> str:
        if abs(self.clock_offset) <= beyond or self._node.cell.use_sim_time:
            return ""
        return f"the clocks disagree: joint states are stamped {self.clock_offset:+.1f} s from ours"

    def known(self) -> Rig:
        """The rig, as it was last brought up to date."""
        if self._rig is None:
            if (description := self._description.newest()) is not None:
                try:
                    chain = load_chain(self._node.cell, description.data)
                    self._rig = Rig(self._node.cell, chain, self._tf)
                    return self._rig
                except InputError as error:
                    self._refusal = str(error)
            if self._refusal:
                raise InputError(self._refusal)
            topic = self._description.topic
            raise Unavailable(f"no URDF on {topic}: publish it, or set robot.urdf")
        return self._rig

    def read_joints(self) -> Rig:
        """The rig, with the joint states that have arrived."""
        rig = self.known()
        if self._joints and (states := list(self._joints.take())):
            epoch = self._node.now() - self._node.steady()
            for state, arrival in states if self._with_history else _newest(states, rig):
                stamp = seconds(state.header.stamp) or epoch + arrival
                rig.joints.add(stamp, state.name, state.position, arrival)
            self.clock_offset = stamp - epoch - arrival
        return rig

    def rig(self) -> Rig:
        """The rig, with the static transforms too."""
        rig = self.read_joints()
        for message, _ in self._static.take() if self._with_tf else ():
            add_transforms(rig.tf, message, is_static=True)
        return rig

    def read_tf(self) -> None:
        """Also take /tf. It is busy and seldom holds what is needed, so it is read on demand."""
        tree = self.rig().tf
        for message, _ in self._dynamic.take():
            add_transforms(tree, message, is_static=False)

    def keep_up(self) -> Rig:
        """The rig, with /tf too unless the cameras are placed without it."""
        rig = self.rig()
        if rig.needs_live_tf():
            self.read_tf()
        return rig


def _newest(serialised: list[tuple[bytes, float]], rig: Rig) -> list[tuple[JointState, float]]:
    """The last few messages that between them name every joint. Unpacking is the dear part."""
    missing, states = set(rig.chain.names if rig.chain else ()), []
    for data, arrival in reversed(serialised):
        states.append((state := deserialize_message(data, JointState), arrival))
        pairs = zip(state.name, state.position, strict=False)
        if not (missing := missing - {name for name, value in pairs if math.isfinite(value)}):
            break
    return states[::-1]
