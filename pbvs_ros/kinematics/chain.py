"""The kinematics of the serial chain between a URDF's base and tip."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pinocchio

from pbvs_ros.config.groups.robot import RobotSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.urdf import Joint, Urdf
from pbvs_ros.kinematics.xacro_file import read_description


@dataclass(frozen=True, eq=False)
class Limits:
    """One entry a joint. `gap` bounds the distance between its command and its measurement."""

    lower: Array
    upper: Array
    velocity: Array
    acceleration: Array
    jerk: Array
    gap: Array


class Chain:
    """Forward kinematics and Jacobian. Joint vectors follow `names`, the order of a command."""

    def __init__(self, urdf: Urdf, settings: RobotSettings) -> None:
        self.base, self.tip, self.links = settings.base_frame, settings.tip_frame, urdf.links
        self.urdf = urdf
        self.path = path = _path(urdf, settings)  # its movable joints from base to tip, mimics too
        joints = _command_order([joint for joint in path if not joint.mimic], settings)
        self.names = [joint.name for joint in joints]
        self.is_angular = np.array([joint.kind != "prismatic" for joint in joints])
        self.limits = _limits(joints, path, settings)
        try:
            self._model = pinocchio.buildModelFromXML(urdf.skeleton())
        except (ValueError, RuntimeError):
            raise InputError(f"{urdf.source} is not a valid URDF. Run check_urdf on it.") from None
        self._data = self._model.createData()
        self.coupling, self.offsets = _coupling(path, self.names)
        self._is_plain = np.array_equal(self.coupling, np.eye(len(path)))  # no mimics, in order
        slots = [self._model.joints[self._model.getJointId(joint.name)] for joint in path]
        self._spread = np.zeros((self._model.nv, len(joints)))  # our velocities to Pinocchio's
        self._columns = np.array([slot.idx_v for slot in slots])
        self._spread[self._columns] = self.coupling
        self._slots = np.array([slot.idx_q for slot in slots])
        # Pinocchio keeps a continuous joint as a cosine and a sine.
        self._circles = [slot.idx_q for slot in slots if slot.nq == 2]
        self._configuration = pinocchio.neutral(self._model)
        # For most arms, our joint vector is Pinocchio's too.
        self._is_native = not self._circles and np.array_equal(self._spread, np.eye(len(joints)))
        # Links that the chain alone places, with how many of its joints move each.
        below = urdf.path(self.base)
        paths = {link: urdf.path(link) for link in urdf.links}
        self.depths = {
            link: len(joints) - len(below)
            for link, joints in paths.items()
            if len(joints) >= len(below) and joints == (below + path)[: len(joints)]
        }
        body = pinocchio.FrameType.BODY
        self._frames = {link: self._model.getFrameId(link, body) for link in self.depths}
        pinocchio.framesForwardKinematics(self._model, self._data, self._configuration)
        self._root_M_base = self._data.oMf[self._frames[self.base]].copy()

    def pose(self, q: Array, link: str = "") -> Array:
        """`base_M_link`; by default the tip's."""
        model, data = self._model, self._data
        pinocchio.forwardKinematics(model, data, self._expand(q))
        root_M_link = pinocchio.updateFramePlacement(model, data, self._frames[link or self.tip])
        return self._root_M_base.actInv(root_M_link).homogeneous

    def jacobian(self, q: Array) -> Array:
        """The 6×n matrix from joint velocities to the tip's twist in its own frame."""
        full = self._model_jacobian(q)
        return np.ascontiguousarray(full) if self._is_native else full.dot(self._spread)

    def screws(self, q: Array) -> Array:
        """The same for every joint from base to tip, mimics too. `coupling` gives their speeds."""
        return self._model_jacobian(q).take(self._columns, axis=1)

    def moves_with_tip(self, link: str) -> bool:
        return self.depths.get(link) == self.depths[self.tip]

    def _model_jacobian(self, q: Array) -> Array:
        full: Array = pinocchio.computeFrameJacobian(
            self._model, self._data, self._expand(q), self._frames[self.tip], pinocchio.LOCAL
        )
        return full if full.ndim == 2 else full.reshape(6, 1)

    def _expand(self, q: Array) -> Array:
        if self._is_native:
            return np.ascontiguousarray(q, float)
        configuration = self._configuration
        configuration[self._slots] = q if self._is_plain else self.coupling @ q + self.offsets
        for slot in self._circles:
            angle = configuration[slot]
            configuration[slot], configuration[slot + 1] = math.cos(angle), math.sin(angle)
        return configuration


def load_chain(cell: Cell, description: str = "") -> Chain:
    """The cell's arm: from its URDF file, or else from the text of `/robot_description`."""
    try:
        if cell.robot.urdf:
            return Chain(
                Urdf(
                    read_description(Path(cell.robot.urdf), cell.robot.xacro_arguments),
                    cell.robot.urdf,
                ),
                cell.robot,
            )
        return Chain(Urdf(description, cell.robot.description_topic), cell.robot)
    except InputError as error:
        field = "" if str(error).startswith("robot.") else "robot.urdf: "
        raise InputError(f"{cell.source}: {field}{error}") from None


def _path(urdf: Urdf, settings: RobotSettings) -> list[Joint]:
    for field, link in (("base_frame", settings.base_frame), ("tip_frame", settings.tip_frame)):
        if link not in urdf.links:
            hint = suggestion(link, urdf.links)
            raise InputError(f'robot.{field} "{link}" is not a link of {urdf.source}. {hint}')
    below, whole = urdf.path(settings.base_frame), urdf.path(settings.tip_frame)
    if whole[: len(below)] != below or len(whole) == len(below):
        raise InputError(
            f'robot.tip_frame "{settings.tip_frame}" is not at the end of a chain of joints from '
            f'"{settings.base_frame}" in {urdf.source}. Check both frames.'
        )
    path = whole[len(below) :]
    leaders = {joint.name for joint in path if not joint.mimic}
    for joint in path:
        place = f'{urdf.source}: joint "{joint.name}"'
        if joint.kind not in ("revolute", "continuous", "prismatic"):
            raise InputError(f"{place} is {joint.kind}. Choose a base and tip that exclude it.")
        if joint.mimic and joint.mimic[0] not in leaders:
            raise InputError(f'{place} mimics "{joint.mimic[0]}", which is not in the chain.')
        if not joint.mimic and not joint.lower < joint.upper:
            raise InputError(f"{place} has no range. Give its limit a lower and an upper.")
    return path


def _command_order(joints: list[Joint], settings: RobotSettings) -> list[Joint]:
    by_name = {joint.name: joint for joint in joints}
    for name in settings.joints:
        if name not in by_name:
            hint = suggestion(name, by_name)
            raise InputError(f'robot.joints: "{name}" is not between base and tip. {hint}')
    if settings.joints and sorted(settings.joints) != sorted(by_name):
        raise InputError(f"robot.joints must name each of these once: {', '.join(by_name)}.")
    return [by_name[name] for name in settings.joints] or joints


def _coupling(path: list[Joint], names: list[str]) -> tuple[Array, Array]:
    """`C` and `c` for which `C q + c` is the position of each joint of the path, mimics too."""
    matrix, offsets = np.zeros((len(path), len(names))), np.zeros(len(path))
    for row, joint in enumerate(path):
        leader, multiplier, offsets[row] = joint.mimic or (joint.name, 1.0, 0.0)
        matrix[row, names.index(leader)] = multiplier
    return matrix, offsets


def _limits(joints: list[Joint], path: list[Joint], settings: RobotSettings) -> Limits:
    def per_joint(field: str, default: object = np.inf) -> Array:
        values = getattr(settings, field)
        if len(values) not in (0, 1, len(joints)):
            raise InputError(
                f"robot.{field} has {len(values)} values for {len(joints)} joints. "
                "Give one value, or one per joint."
            )
        return np.ones(len(joints)) * np.array(values or default)

    lower, upper, velocity = np.array([(j.lower, j.upper, j.velocity) for j in joints]).T.copy()
    for follower in path:  # a mimic joint's limits bind its leader
        if follower.mimic and follower.mimic[1] and follower.lower < follower.upper:
            leader, multiplier, offset = follower.mimic
            i = [joint.name for joint in joints].index(leader)
            low, high = sorted(
                (end - offset) / multiplier for end in (follower.lower, follower.upper)
            )
            lower[i], upper[i] = max(lower[i], low), min(upper[i], high)
            velocity[i] = min(velocity[i], follower.velocity / abs(multiplier))
    velocity = np.minimum(velocity, per_joint("max_velocity"))
    for joint, limit in zip(joints, velocity, strict=True):
        if not np.isfinite(limit):
            raise InputError(f'robot.max_velocity is needed: the URDF has none for "{joint.name}".')
    gaps = per_joint("max_gap", [0.03 if joint.kind == "prismatic" else 0.1 for joint in joints])
    acceleration = np.minimum(
        [joint.acceleration for joint in joints], per_joint("max_acceleration")
    )
    jerk = np.minimum([joint.jerk for joint in joints], per_joint("max_jerk"))
    return Limits(lower, upper, velocity, acceleration, jerk, gaps)
