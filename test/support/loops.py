"""The closed loop without ROS, on noisy features."""

from dataclasses import replace

import numpy as np

from pbvs_ros.experiments.faults.motion import Motion
from pbvs_ros.sim.loop import Conditions, Loop
from pbvs_ros.sim.scenario import SCENARIOS
from support.cells import sim_cell
from support.limits import assert_within_limits

PA10 = replace(SCENARIOS["pa10"], pixel_noise=0.05)
AT_GOAL = replace(PA10, start_joints=PA10.goal_joints)
OUTPUTS = ["joint_position", "joint_trajectory", "joint_velocity", "twist", "pose"]


def idle(scenario=PA10, has_manager=True, **overrides):
    return Loop(sim_cell(**{"arm__rate": 250} | overrides), scenario, has_manager)


def enabled(scenario=PA10, has_manager=True, **overrides):
    loop = idle(scenario, has_manager, **overrides)
    loop.enable()
    return loop


def motion(loop):
    """What the arm's hardware has been told."""
    return Motion.of(loop.trace.cycles)


def usage(loop):
    return motion(loop).usage(loop.world.chain.limits)


def commands(loop):
    """The generator's positions, which are checked against every limit, jerk included."""
    positions = np.array([command for _, command in loop.trace.commands])
    assert_within_limits(positions, 1 / loop.cell.arm.rate, loop.world.chain.limits)
    return positions


def tip(loop):
    return loop.world.chain.pose(loop.world.joints)


def said(loop, text):
    return any(text in cause for cause in loop.causes)


def stall(loop, seconds, node="trajectory_generator"):
    class Stall(Conditions):
        def is_running(self, name, now):
            return name != node

    before, loop.conditions = loop.conditions, Stall()
    loop.run(seconds)
    loop.conditions = before


def report_joints(loop, change):
    """From now on, `change(joints, now)` gives the joint states, each as a stamp and positions."""
    loop.conditions = Conditions()
    loop.conditions.joints = change


def jog(loop, joints):
    """Another program moves the arm, and leaves its controller holding it there."""
    loop.world.jog(joints)
    loop.driver.receiver.switch(is_active=True)
    loop.driver.receiver.position = joints
