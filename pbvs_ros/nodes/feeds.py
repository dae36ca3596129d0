"""The slowly needed inputs of a node: intrinsics, the URDF, joint states and tf."""

from sensor_msgs.msg import CameraInfo, JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.messages import add_transforms, seconds
from pbvs_ros.motion.chain import load_chain
from pbvs_ros.motion.rig import Rig
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.inbox import Inbox, latched, sensor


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
    """Keeps a `Rig` up to date. `depth` is how many joint states may wait between two calls."""

    def __init__(self, node: CellNode, depth: int, with_tf: bool = True) -> None:
        self._node, cell = node, node.cell
        self._rig: Rig | None = None
        if not cell.has_arm or cell.robot.urdf:
            self._rig = Rig(cell, load_chain(cell) if cell.has_arm else None)
        else:
            self._description = Inbox(node, String, cell.robot.description_topic, latched())
        topic = cell.robot.joint_states_topic
        self._joints = Inbox(node, JointState, topic, sensor(depth)) if cell.has_arm else None
        if with_tf:
            self._static = Inbox(node, TFMessage, "/tf_static", latched(100))
            self._dynamic = Inbox(node, TFMessage, "/tf", sensor(100))
        self._with_tf = with_tf
        self.clock_offset = 0.0  # of the joint states' stamps from their arrival

    def clock_warning(self, beyond: float = 0.08) -> str:
        if abs(self.clock_offset) <= beyond or self._node.cell.use_sim_time:
            return ""
        return f"the clocks disagree: joint states are stamped {self.clock_offset:+.1f} s from ours"

    def rig(self) -> Rig:
        """The rig, with the joint states and static transforms that have arrived."""
        if self._rig is None:
            if (description := self._description.newest()) is None:
                raise Unavailable(
                    f"no URDF on {self._description.topic}: publish it, or set robot.urdf"
                )
            self._rig = Rig(self._node.cell, load_chain(self._node.cell, description.data))
        if states := list(self._joints.take()) if self._joints else []:
            epoch = self._node.now() - self._node.steady()
            for state, arrival in states:
                stamp = seconds(state.header.stamp) or epoch + arrival
                self._rig.joints.add(stamp, state.name, state.position, arrival)
            self.clock_offset = stamp - epoch - arrival
        for message, _ in self._static.take() if self._with_tf else ():
            add_transforms(self._rig.tf, message, is_static=True)
        return self._rig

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
