"""Picks from a moving belt, with the last centimetres blind, judged by the true poses."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.experiments.tracking import simulated_cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.belt import TOOL, Belt
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS, Scenario
from pbvs_ros.supervision.action.request import Request, Result
from pbvs_ros.supervision.action.run import Run

HIDDEN = 0.08  # metres from the goal at which the camera is covered
PICK = Request(se3.pose(TOOL), "tool0", ("rz",), timeout=15.0, keep_following=True, blind=0.1)
SCENARIO = replace(SCENARIOS["pick"], optics=replace(SCENARIOS["pick"].optics, surround=48))
_CLOSING, _STEP = 0.3, 0.008  # seconds that the fingers take, and between looks


@dataclass(frozen=True)
class Pick:
    """`miss` is the part's greatest distance from the tool's point while the fingers close, and
    `sway` its greatest distance from the approach axis while it is hidden.
    """

    speed: float
    result: Result
    miss: float
    sway: float
    duration: float


class PickCell:
    """A belt that is running, and an arm that has never moved."""

    def __init__(self, seed: int, scenario: Scenario = SCENARIO, **settings: object) -> None:
        random = np.random.default_rng([seed, 13])
        cell = simulated_cell("pick", **{"arm.rate": 250.0, **settings})  # type: ignore[arg-type]
        self.belt, self.loop = (
            Belt(random.uniform(0.05, 0.1), random),
            Loop(cell, replace(scenario, seed=seed)),
        )
        self.belt.place(0.0)
        self.loop.world.target_motion = self.belt.part
        self.offsets: list[Array] = []

    def offset(self) -> Array:
        """The part, less the tool's point, in the tip's frame."""
        world = self.loop.world
        return np.asarray((world.tip_M_camera @ world.truth())[:3, 3] - TOOL)

    def step(self) -> None:
        self.loop.run(_STEP)
        self.offsets.append(self.offset())
        if np.linalg.norm(self.offsets[-1]) < HIDDEN:
            self.loop.world.eyes[0].is_covered = True

    def wait(self, seconds: float) -> None:
        for _ in range(round(seconds / _STEP)):
            self.step()

    def finish(self, run: Run) -> Result:
        while run.result is None:
            self.step()
        return run.result


def pick(seed: int, scenario: Scenario = SCENARIO) -> Pick:
    cell = PickCell(seed, scenario)
    result = cell.finish(cell.loop.servo_to(PICK))
    arrival, duration = len(cell.offsets) - 1, cell.loop.now
    cell.wait(_CLOSING)
    offsets = np.array(cell.offsets)
    distances = np.linalg.norm(offsets, axis=1)
    sway = np.linalg.norm(offsets[distances < HIDDEN, :2], axis=1).max(initial=0.0)
    miss = distances[arrival:].max() if result else math.nan
    return Pick(cell.belt.speed, result, float(miss), float(sway), duration)
