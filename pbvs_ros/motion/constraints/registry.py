"""The constraints, and all of them together as one."""

import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.constraints.collision import Collision
from pbvs_ros.motion.constraints.custom import Custom
from pbvs_ros.motion.constraints.interface import Constraint, Posture, Setting, Stop
from pbvs_ros.motion.constraints.joint_limits import JointLimits
from pbvs_ros.motion.constraints.singularity import Singularity
from pbvs_ros.motion.constraints.spare_joints import SpareJoints
from pbvs_ros.motion.constraints.workspace import Workspace
from pbvs_ros.motion.feedback import ActiveLimit

# Of several that hold the arm back, the first is reported.
CONSTRAINTS: list[type[Constraint]] = [Collision, Workspace, JointLimits, Singularity, SpareJoints]


class Constraints:
    """Those that apply to one motion."""

    def __init__(self, setting: Setting) -> None:
        self._custom = [Custom(setting, *plugin) for plugin in setting.surroundings.constraints]
        self._members = [kind(setting) for kind in CONSTRAINTS if kind.applies(setting)]
        self._members[:0] = self._custom
        self._guards = [member for member in self._members if member.guards_stops]
        self.guards_stops = bool(self._guards)
        self._tables: list[Array] = []

    @property
    def failure(self) -> str:
        """Why a plugin's constraint no longer guards the arm, if one does not."""
        for member in self._custom:
            if member.failure:
                return member.failure
        return ""

    def rows(self, posture: Posture) -> Array:
        self._tables = [member.rows(posture) for member in self._members]
        return np.concatenate(self._tables)

    def active_limit(self, forces: Array) -> tuple[ActiveLimit, str]:
        """Of the first constraint with a real share in the `forces` on the last rows."""
        least = 0.1 * forces.max(initial=0.0)
        for member, table in zip(self._members, self._tables, strict=True):
            own, forces = forces[: len(table)], forces[len(table) :]
            if len(own) and own[row := int(own.argmax())] > least:
                return member.active_limit(row)
        return ActiveLimit.NONE, ""

    def allow(self, q: Array) -> None:
        for guard in self._guards:
            guard.allow(q)

    def admits(self, stop: Stop) -> bool:
        return all(guard.admits(stop) for guard in self._guards)
