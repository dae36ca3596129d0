"""Where each camera is at any time: from the cell's mounts, the arm's joints and tf."""

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.transform_tree import TransformTree
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.kinematics.joint_history import JointHistory
from pbvs_ros.kinematics.twist_log import TwistLog

_ROUGH_MOUNT = (0.05, 0.2)  # metres and radians by which tf may differ from a calibrated mount


class Rig:
    """The arm's own links are placed by its joint states, since tf is too slow for that.

    With no arm, the first camera is the base frame, and it is also the frame that is steered.
    """

    def __init__(self, cell: Cell, chain: Chain | None, tf: TransformTree | None = None) -> None:
        self.chain = chain
        self.tf = tf or TransformTree()
        self.joints = JointHistory(chain)
        self.optical_frames = dict.fromkeys(cell.cameras, "")  # as the images name them
        self.twists = TwistLog(cell.control.timeout)
        self._not_optical: set[str] = set()  # frames of detectors that tf places
        self._exposures: dict[str, float] = {}
        self._first, self._steered = cell.cameras[0], cell.goal.frame
        self._is_holding = bool(cell.held.target)
        self._settings = cell.camera
        self._mounts = {name: camera.parent_M_camera for name, camera in cell.camera.items()}

    @property
    def base_frame(self) -> str:
        return self.chain.base if self.chain else self.optical_frame(self._first)

    @property
    def tip_frame(self) -> str:
        return self.chain.tip if self.chain else self.optical_frame(self._first)

    def optical_frame(self, camera: str) -> str:
        return self.optical_frames[camera] or f"{camera}_optical_frame"

    def is_placed(self, frame: str) -> bool:
        """Whether the URDF or tf gives `frame` a parent."""
        return self.tf.has_parent(frame) or bool(self.chain and frame in self.chain.links)

    def needs_live_tf(self) -> bool:
        """False once the URDF and static transforms alone join every camera to the arm."""
        if self.chain is None:
            return len(self._mounts) > 1
        for name, mount in self._mounts.items():
            frame = (
                self.optical_frames[name] if mount is None else self._settings[name].parent_frame
            )
            if not any(link in self.chain.depths for link in self.tf.static_ancestors(frame)):
                return True
        return False

    def is_carried(self, camera: str, stamp: float) -> bool:
        """Whether the arm moves this camera."""
        return self.chain is not None and self.chain.depths[self._mount(camera, stamp)[0]] > 0

    def joint_age(self, now: float) -> float:
        """Of the newest joint states, by the clock of their arrivals."""
        return self.joints.age(now) if self.chain else 0.0

    def camera_pose(self, camera: str, stamp: float, in_tip: bool = False) -> Array:
        """`base_M_camera`, or `tip_M_camera`, at `stamp`. `Unavailable` if that is not known."""
        return self._place(*self._mount(camera, stamp), stamp, in_tip)

    def detector_pose(self, frame: str, stamp: float, in_tip: bool = False) -> Array:
        """The same for the frame in which a detector gives its poses."""
        return self._place(*self._detector_anchor(frame, stamp), stamp, in_tip)

    def is_detector_carried(self, frame: str, stamp: float) -> bool:
        link, _ = self._detector_anchor(frame, stamp)
        return self.chain is not None and self.chain.depths[link] > 0

    def frame_pose(self, frame: str, stamp: float, in_tip: bool = False) -> Array:
        """The pose of any frame in the base or the tip, by the newest joint states."""
        return self._place(*self._anchor(frame, stamp), None, in_tip)

    def fixed_pose(self, parent: str, child: str, stamp: float) -> Array:
        """`parent_M_child` of two frames of one device, which tf or the URDF joins."""
        above = dict(self.tf.ancestors(child, stamp))
        for name, name_M_parent in self.tf.ancestors(parent, stamp):
            if name in above:
                return se3.inverse(name_M_parent) @ above[name]
        if self.chain and {parent, child} <= self.chain.depths.keys():
            q = np.zeros(len(self.chain.names))
            return se3.inverse(self.chain.pose(q, parent)) @ self.chain.pose(q, child)
        raise Unavailable(f'neither the URDF nor tf joins "{child}" to "{parent}"')

    def camera_twist(self, camera: str, stamp: float) -> Array | None:
        """The camera's mean commanded twist since this was last asked, if it is being steered."""
        start, self._exposures[camera] = self._exposures.get(camera, stamp), stamp
        twist = self.twists.mean(start, stamp) if start < stamp else None
        if twist is None:
            return None
        link, link_M_camera = self._mount(camera, stamp)
        if self.chain and not self.chain.moves_with_tip(link):
            return None
        return se3.carry(se3.inverse(self._on_tip(camera, link, link_M_camera)), twist)

    def tip_pose(self, since: float = -np.inf) -> Array:
        """`base_M_tip` from the newest joint states, which must have arrived after `since`."""
        return self.chain.pose(self.joints.latest(since)) if self.chain else np.eye(4)

    def tip_M_steered(self, stamp: float) -> Array:
        """The pose on the tip of the frame that holds the goal; the tip, for a held object."""
        if self._is_holding:
            return np.eye(4)
        return self.tip_M_frame(self._steered or self.optical_frame(self._first), stamp)

    def tip_M_frame(self, frame: str, stamp: float) -> Array:
        """The pose on the tip of a frame that moves with it."""
        return self._on_tip(f'frame "{frame}"', *self._anchor(frame, stamp))

    def _place(self, link: str, link_M_frame: Array, stamp: float | None, in_tip: bool) -> Array:
        if self.chain is None:
            return link_M_frame
        q = np.zeros(len(self.chain.names))
        if in_tip or self.chain.depths[link] > 0:
            q = self.joints.latest() if stamp is None else self.joints.at(stamp)
        base_M_frame = self.chain.pose(q, link) @ link_M_frame
        return se3.inverse(self.chain.pose(q)) @ base_M_frame if in_tip else base_M_frame

    def _anchor(self, frame: str, stamp: float) -> tuple[str, Array]:
        for camera in self._mounts:
            if frame == self.optical_frame(camera):
                return self._mount(camera, stamp)
        return self._attach(frame, stamp)

    def _detector_anchor(self, frame: str, stamp: float) -> tuple[str, Array]:
        """Through tf; or else it is the first camera's optical frame, which the cell may place."""
        first, has_mount = self._first, self._mounts[self._first] is not None
        if has_mount and frame not in self._not_optical and self._is_elsewhere(frame, stamp):
            self._not_optical.add(frame)  # for good, though its transform may expire
        if frame in self._not_optical:
            if self.optical_frames[first] == frame:
                self.optical_frames[first] = ""
            return self._attach(frame, stamp)
        self.optical_frames[first] = frame
        return self._mount(first, stamp)

    def _is_elsewhere(self, frame: str, stamp: float) -> bool:
        """Whether tf places a frame, and not as a rougher version of the first camera's mount."""
        try:
            link, link_M_frame = self._attach(frame, stamp)
            own, own_M_camera = self._mount(self._first, stamp)
        except Unavailable:
            return self.tf.has_expired(self.tf.static_ancestors(frame)[-1], stamp)
        if self.chain and self.chain.depths[link] != self.chain.depths[own]:
            return True
        if self.chain:
            q = np.zeros(len(self.chain.names))
            link_M_frame = (
                se3.inverse(self.chain.pose(q, own)) @ self.chain.pose(q, link) @ link_M_frame
            )
        distance, angle = se3.separation(link_M_frame, own_M_camera)
        is_near = "optical" in frame and distance < _ROUGH_MOUNT[0] and angle < _ROUGH_MOUNT[1]
        return not is_near and max(distance, angle) > 1e-6

    def _on_tip(self, what: str, link: str, link_M_frame: Array) -> Array:
        if self.chain is None:
            return link_M_frame
        if not self.chain.moves_with_tip(link):
            raise InputError(
                f'{what} is attached to "{link}", so it does not move with the tip and cannot hold '
                "the goal: list the arm's camera first, or set goal.frame or held.target"
            )
        q = np.zeros(len(self.chain.names))
        return se3.inverse(self.chain.pose(q)) @ self.chain.pose(q, link) @ link_M_frame

    def _mount(self, camera: str, stamp: float) -> tuple[str, Array]:
        if self.chain is None and camera == self._first:
            return self.base_frame, np.eye(4)
        if (mount := self._mounts[camera]) is not None:
            parent = self._settings[camera].parent_frame
            if self.chain and parent in self.chain.depths:
                return parent, mount
            link, link_M_parent = self._attach(parent, stamp)
            return link, link_M_parent @ mount
        try:
            if not self.optical_frames[camera]:
                raise Unavailable(f"no image of camera {camera} has named its frame")
            return self._attach(self.optical_frames[camera], stamp)
        except Unavailable as error:
            raise Unavailable(
                f"{error}; publish the mount on tf, or set camera.{camera}.parent_frame, xyz and "
                "quaternion_xyzw"
            ) from None

    def _attach(self, frame: str, stamp: float) -> tuple[str, Array]:
        """The nearest link to which tf joins `frame`, and the frame's pose in that link."""
        above = dict(self.tf.ancestors(frame.lstrip("/"), stamp))
        for name, name_M_frame in above.items():
            if self.chain and name in self.chain.depths:
                return name, name_M_frame
        for name, name_M_base in self._above_base(stamp):
            if name in above:
                return self.base_frame, se3.inverse(name_M_base) @ above[name]
        if self.tf.has_expired(top := list(above)[-1], stamp):
            raise Unavailable(f'the transform of "{top}" has stopped coming on /tf')
        raise Unavailable(f'neither the URDF nor tf joins "{frame}" to "{self.base_frame}"')

    def _above_base(self, stamp: float) -> list[tuple[str, Array]]:
        frames = list(self.tf.ancestors(self.base_frame, stamp))
        if self.chain is None and (mount := self._mounts[self._first]) is not None:
            parents = self.tf.ancestors(self._settings[self._first].parent_frame, stamp)
            frames[1:1] = [(name, name_M_parent @ mount) for name, name_M_parent in parents]
        return frames
