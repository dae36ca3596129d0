"""Arms with too few joints, whose targets are off the poses that they can reach exactly."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pbvs_ros.experiments.faults.motion import Motion
from pbvs_ros.experiments.tracking import simulated_cell
from pbvs_ros.geometry import se3
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS

_SHIFT, _TURN = 0.05, math.radians(10)
_GOAL = [0.0, 0.0, 0.45]  # far enough for each such target to be in view at the start
_LONGEST, _REST = 15.0, 1.0  # seconds of a run, and at its end in which nothing may move


@dataclass(frozen=True)
class Rest:
    """The target's true `distance` and `angle` from its goal, and what the controller says."""

    distance: float
    angle: float
    is_still: bool
    time: float
    state: str
    message: str


def run(robot: str, seed: int, has_images: bool = True, **settings: Any) -> Rest:
    """From the goal of the undisturbed target, which is then up to 5 cm and 10° elsewhere."""
    random = np.random.default_rng([seed, 12])
    shift, turn = (
        size * random.uniform() ** (1 / 3) * step / np.linalg.norm(step)
        for size, step in zip((_SHIFT, _TURN), random.normal(size=(2, 3)), strict=True)
    )
    scenario = SCENARIOS[robot]
    noise = None if has_images else 0.05
    scenario = replace(scenario, start_joints=scenario.goal_joints, seed=seed, pixel_noise=noise)
    values: dict[str, Any] = {"arm.rate": 250.0, "goal.xyz": _GOAL, **settings}
    loop = Loop(simulated_cell(robot, **values), scenario)
    loop.world.target_motion = lambda _: se3.compose(se3.exp_rotation(turn), shift)
    loop.enable()
    loop.run(_REST)
    while not (is_still := Motion.of(loop.run(0.5).cycles).during(loop.now - _REST).is_still):
        if loop.now > _LONGEST:
            break
    errors = se3.separation(loop.world.truth(), loop.trace.camera_M_goal)
    return Rest(*errors, is_still, loop.now - _REST, loop.state, str(loop.supervisor.reason or ""))
