"""The slowly needed inputs of a node: intrinsics, the URDF, joint states and tf."""

import math
from collections.abc import Sequence

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.messages import add_transforms
from pbvs_ros.geometry.transform_tree import TransformTree
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging import wire
from pbvs_ros.nodes.messaging.inbox import Inbox, latched, sensor
from pbvs_ros.supervision.causes import Cause, Reason


class CameraFeed:
    """Keeps one camera's model up to date."""

    def __init__(self, node: CellNode, name: str) -> None:
        self._intrinsics = Intrinsics(node.cell, name)
        topic = self._intrinsics.topic
        self._inbox = Inbox(node, CameraInfo, topic, sensor(1), raw=True) if topic else None
        self._last = b""  # the last message, after its stamp

    @property
    def note(self) -> str:
        return self._intrinsics.note

    def refresh(self) -> None:
        """Take the newest `camera_info`. Call it after a frame's work, so as not to delay that."""
        if self._inbox and (data := self._inbox.newest()) and data[wire.FRAME :] != self._last:
            self._last = data[wire.FRAME :]
            self._intrinsics.receive(deserialize_message(data, CameraInfo))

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
            self._joints = Inbox(node, JointState, topic, qos, raw=True)
        self._reader = wire.JointStateReader()
        if with_tf:
            self._static = Inbox(node, TFMessage, "/tf_static", latched(100))
            self._dynamic = Inbox(node, TFMessage, "/tf", sensor(100))
        self._with_tf = with_tf

    def clock_warning(self) -> str:
        if self._rig is None or self._node.cell.use_sim_time:
            return ""
        offset = self._rig.joints.stamp_offset - self._node.epoch()
        return str(Reason(Cause.CLOCKS, f"{offset:+.1f}")) if 0.08 < abs(offset) < math.inf else ""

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

    def read_joints(self, every_one: bool = False) -> Rig:
        """The rig, with the joint states that have arrived."""
        rig = self.known()
        if self._joints and (states := list(self._joints.take())):
            epoch = self._node.epoch()
            wanted = rig.chain.names if rig.chain and not (every_one or self._with_history) else []
            for (stamp, names, positions), arrival in self._read(states, wanted):
                rig.joints.add(stamp or epoch + arrival, names, positions, arrival)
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

    def _read(
        self, serialised: list[tuple[bytes, float]], wanted: Sequence[str]
    ) -> list[tuple[wire.Joints, float]]:
        """All of them, or only the last few that between them give each `wanted` joint."""
        missing, states = set(wanted), []
        for data, arrival in reversed(serialised):
            states.append((state := self._reader.read(data), arrival))
            if wanted:
                pairs = zip(state.name, state.position, strict=False)
                missing -= {name for name, value in pairs if math.isfinite(value)}
                if not missing:
                    break
        return states[::-1]
