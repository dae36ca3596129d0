"""The simulated arm's driver: our commands, through a model of their receiver, to the servos."""

from collections import deque
from typing import Any

import numpy as np

from pbvs_ros.config.groups.robot import ArmSettings
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.outputs import Command, Trajectory
from pbvs_ros.sim import receivers
from pbvs_ros.sim.scenario import Drive
from pbvs_ros.sim.world import World


class Driver:
    """`cycles` holds the time and the position command of each, as the hardware sees them."""

    def __init__(self, world: World, arm: ArmSettings, cycles: list[tuple[float, Array]]) -> None:
        self.cycles, self.refused = cycles, 0
        self._world, self._drive = world, world.scenario.drive
        self.receiver = _receiver(arm, self._drive, world)
        self._random = np.random.default_rng([world.scenario.seed, 7])
        self._in_transit: deque[tuple[float, Any]] = deque()
        self._line: deque[Array] = deque(
            maxlen=1 + round(self._drive.dead_time * self.receiver.rate)
        )
        self._count = 0

    def send(self, command: Command, now: float) -> None:
        message: Any = command
        if isinstance(command, Trajectory):
            stamp, *_ = times = np.array(command.times)
            message = receivers.Points(
                1e-9 * stamp, 1e-9 * (times - stamp), np.array(command.states)
            )
        transit = self._drive.transit and self._random.uniform(0, self._drive.transit)
        self._in_transit.append((now + transit, message))

    def advance(self, time: float) -> None:
        """Run the receiver's cycles, and the world, up to `time`."""
        world, receiver = self._world, self.receiver
        while (now := (self._count + self._drive.phase) / receiver.rate) < time:
            self._count += 1
            world.advance(now)
            while self._in_transit and self._in_transit[0][0] <= now:
                self.refused += not receiver.receive(self._in_transit.popleft()[1], now)
            if world.is_held:
                receiver.slip(world.joints)
            self._line.append(position := receiver.update(now, world.encoders))
            self.cycles.append((now, position))
            world.command(self._line[0])
        world.advance(time)


def _receiver(arm: ArmSettings, drive: Drive, world: World) -> receivers.Receiver:
    chain, rate, joints = world.chain, drive.rate or arm.rate, world.encoders

    def jacobian(q: Array) -> Array:
        return np.asarray(se3.rotate_twice(chain.pose(q)[:3, :3]) @ chain.jacobian(q))

    if arm.output == "joint_trajectory":
        return receivers.TrajectoryController(rate, joints, drive.distribution)
    if arm.output == "twist":
        return receivers.MoveItServo(rate, joints, jacobian)
    if arm.output == "pose":
        return receivers.CartesianController(rate, joints, jacobian, chain.pose)
    if arm.output == "joint_velocity":
        return receivers.ForwardVelocity(rate, joints)
    return receivers.ForwardPosition(rate, joints)
