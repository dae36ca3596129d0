"""Driving a generator directly, with no camera."""

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.motion.generator import TrajectoryGenerator
from pbvs_ros.motion.task import Task

FRAME = 0.032


def generator_of(cell, start, task=None, dt=0.004):
    generator = TrajectoryGenerator(load_chain(cell), cell, np.array(start, float), dt)
    generator.task = task or Task()
    return generator


def about(point, v, omega):
    """The tip's twist for this velocity of a point on it."""
    return se3.carry(se3.pose(point), np.array([*v, *omega], float))


def towards(generator, base_M_goal, gain=3.0):
    """A law that takes the task's point straight to its place."""
    point = se3.pose(generator.task.point)

    def law(q):
        way = se3.minus(
            se3.inverse(generator.chain.pose(q) @ point) @ base_M_goal @ point, np.eye(4)
        )
        return se3.carry(point, gain * way)

    return law


def drive(generator, twist, seconds, delay=0.0):
    """The positions of each step, and the hindrances in their order. `twist` may be a law."""
    positions, said = [generator.limiter.position], []
    for step in range(round(seconds / generator.dt)):
        if step % round(FRAME / generator.dt) == 0:
            seen = positions[max(step - round(delay / generator.dt), 0)]
            generator.follow(twist(seen) if callable(twist) else np.array(twist, float), FRAME)
        positions.append(generator.step()[0])
        if said[-1:] != [generator.active_limit]:
            said.append(generator.active_limit)
    return np.array(positions), said


def places(generator, positions):
    """Of the task's point."""
    point = np.array(generator.task.point)
    return np.array([se3.transform(generator.chain.pose(q), point) for q in positions])


def last_speed(generator, positions, seconds=0.5):
    """The quickest joint's speed at the end."""
    last = positions[-round(seconds / generator.dt) :]
    return np.abs(np.diff(last, axis=0)).max() / generator.dt
