"""A belt that brings parts, one at a time, and the gripper that takes them."""

import math

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.world import World

TOOL = (0.0, 0.0, 0.15)  # the middle of the fingers, on the tip
PART_WIDTH, OPEN = 0.06, 0.08
_FINGER_SPEED = 0.1  # m/s at which the gap changes
_REACH = 0.005  # how far from the middle of the fingers a part is still caught
_ENTRY, _ASIDE, _YAW = -0.38, 0.03, 0.3  # where along the belt a part appears, and its scatter
_GONE = se3.pose((0.0, 50.0, 0.0))


class Belt:
    """Runs along the y of its own frame, whose z points down, as the parts' does."""

    def __init__(self, speed: float, random: np.random.Generator) -> None:
        self.speed, self._random = speed, random
        self._first, self._placed = _GONE, 0.0

    def place(self, time: float) -> None:
        """Put a new part on it, in place of the last."""
        aside, yaw = self._random.uniform(-1, 1, 2) * (_ASIDE, _YAW)
        turn = se3.exp_rotation(np.array([0.0, 0.0, yaw]))
        self._first, self._placed = se3.compose(turn, (aside, _ENTRY, 0.0)), time

    def clear(self) -> None:
        self._first = _GONE

    def part(self, time: float) -> Array:
        """The part's pose in the belt's frame."""
        return se3.pose((0.0, self.speed * (time - self._placed), 0.0)) @ self._first


class Gripper:
    """Two fingers. `tip_M_part` is the part that they hold; `miss` is how far off it was."""

    def __init__(self) -> None:
        self.width = self.wanted = 0.0
        self.tip_M_part: Array | None = None
        self.miss = math.nan

    @property
    def is_moving(self) -> bool:
        return self.width != self.wanted and not (
            self.tip_M_part is not None and self.wanted < self.width
        )

    def advance(self, interval: float, tip_M_part: Array) -> None:
        if not self.is_moving:
            return
        before, step = self.width, _FINGER_SPEED * interval
        self.width = min(max(self.wanted, before - step), before + step)
        if self.width > PART_WIDTH:
            self.tip_M_part = None
        elif before > PART_WIDTH:
            self.miss = math.dist(tip_M_part[:3, 3], TOOL)
            if self.miss < _REACH:
                self.width, self.tip_M_part = PART_WIDTH, tip_M_part


class PickStation:
    """Makes the world's target a part. Whenever the gripper has opened, a new one comes."""

    def __init__(self, world: World) -> None:
        self.belt = Belt(world.scenario.belt_speed, np.random.default_rng(world.scenario.seed))
        self.gripper, self._world, self.time = Gripper(), world, 0.0
        world.target_motion = self._part

    def advance(self, time: float) -> None:
        """`time` is since the world's start."""
        gripper, world, was_open = self.gripper, self._world, self.gripper.width == OPEN
        gripper.advance(time - self.time, world.tip_M_camera @ world.truth())
        self.time = time
        if gripper.width == OPEN and not was_open:
            self.belt.place(time)
        elif gripper.tip_M_part is not None:
            self.belt.clear()

    def _part(self, time: float) -> Array:
        if (held := self.gripper.tip_M_part) is None:
            return self.belt.part(time)
        world = self._world
        return np.asarray(se3.inverse(world.base_M_home) @ world.chain.pose(world.joints) @ held)
