"""The fault campaign: each kind of fault, at random moments of a motion, on each arm."""

from dataclasses import dataclass, replace
from itertools import product
from multiprocessing import Pool
from typing import Any

import numpy as np

from pbvs_ros.experiments.faults import action
from pbvs_ros.experiments.faults.kinds import KINDS, Kind
from pbvs_ros.experiments.faults.motion import Motion
from pbvs_ros.experiments.faults.stopping import stopping_table
from pbvs_ros.experiments.outcome import Outcome, Table
from pbvs_ros.experiments.tracking import simulated_cell
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import ROBOTS, SCENARIOS, Drive

_IDLE = 0.3  # seconds before the enable
_REPEATS = 30
_MAX_BRAKING = 0.2  # seconds from a fault until the arm must have begun its quickest stop
_MAX_USAGE = 1.05  # of a limit; a spline's acceleration ripples by a few percent
_RATES = (100.0, 125.0, 250.0, 500.0, 1000.0)
_COLUMNS = ["fault", "runs", "most of a limit used", "latest braking (s)", "moved unasked"]
_NOTES = [
    "The nodes' algorithms on simulated time, with noisy features in place of images. Each run "
    "enables an arm, plants the fault while it moves fast, for up to 3 s, removes it, and "
    "disables the arm.",
    "All is judged by the position commands that a model of the arm's controller passes to the "
    "hardware in each of its cycles. The runs take turns with the three joint outputs. "
    "Trajectories go to Humble's or Jazzy's controller, at two rates that are drawn apart.",
    "Braking is timed from the moment at which the fault is planted, so it includes the camera's "
    "delay and a trajectory's look-ahead.",
]


@dataclass(frozen=True)
class Result:
    """`usage` is the greatest share of any limit that was used."""

    usage: float
    has_moved_unasked: bool
    braking: float
    has_cause: bool

    @property
    def is_safe(self) -> bool:
        is_calm = self.usage <= _MAX_USAGE and not self.has_moved_unasked
        return is_calm and self.braking <= _MAX_BRAKING and self.has_cause


def run(seed: int = 0, quick: bool = False) -> Outcome:
    repeats = 1 if quick else _REPEATS
    with Pool() as pool:
        results = pool.starmap(_numbered, product([seed], range(len(KINDS)), range(repeats)), 4)
        cases = list(product(action.Interruption, action.Stage))
        goals = [(*case, seed + n) for case in cases for n in range(max(repeats // 6, 1))]
        verdicts = pool.starmap(action.trial, goals, 2)
    rows = [_row(kind, results[i * repeats : (i + 1) * repeats]) for i, kind in enumerate(KINDS)]
    claims = {f"All {len(results)} runs were safe": all(result.is_safe for result in results)}
    claims[f"All {len(goals)} interrupted goals were safe"] = all(v.is_safe for v in verdicts)
    tables = [
        Table("Faults", [*_COLUMNS, "cause given"], rows),
        action.table(cases, verdicts),
        stopping_table(),
    ]
    return Outcome("Fault campaign", _NOTES, tables, {}, claims)


def _numbered(seed: int, index: int, n: int) -> Result:
    return trial(KINDS[index], np.random.default_rng([seed, index, n]), index + n)


def _row(kind: Kind, results: list[Result]) -> list[str]:
    return [
        kind.name,
        str(len(results)),
        f"{max(result.usage for result in results):.3f}",
        f"{max(result.braking for result in results):.3f}" if kind.is_cut else "–",
        str(sum(result.has_moved_unasked for result in results)),
        str(sum(result.has_cause for result in results)),
    ]


def trial(kind: Kind, random: np.random.Generator, number: int) -> Result:
    """One run. Its `number` chooses the arm and the output."""
    loop = _cell(ROBOTS[number % 3], kind.outputs[number // 3 % len(kind.outputs)], random)
    loop.run(_IDLE)
    loop.enable()
    loop.run(random.uniform(0.15, 0.45))
    fault = kind.fault(loop, random, kind.argument)
    duration = kind.duration or random.choice([0.8, 1.2, 3.0] if kind.is_cut else [0.3, 1.0, 3.0])
    loop.causes.clear()
    fault.begin()
    start = loop.now
    loop.run(duration)
    fault.end()
    loop.run(0.6)
    loop.supervisor.disable()
    stop = loop.now
    motion, limits = Motion.of(loop.run(1.0).cycles), loop.world.chain.limits
    idle = [motion.during(0, _IDLE), motion.during(stop + 0.6)]
    if kind.is_cut and duration > 2.5:  # so long a fault needs a new enable
        idle.append(motion.during(start + 1.0))
    has_moved_unasked = not (fault.is_met and all(part.is_still for part in idle))
    parts = [motion.during(0, start - 0.02), motion.during(start)] if kind.is_abrupt else [motion]
    braking = motion.during(start, start + duration).brakes_from(limits) if kind.is_cut else start
    return Result(
        float(np.max([part.usage(limits) for part in parts])),
        has_moved_unasked,
        braking - start,
        any(kind.cause in cause for cause in loop.causes),
    )


def _cell(robot: str, output: str, random: np.random.Generator) -> Loop:
    rate, drive = random.choice(_RATES[2:]), Drive()
    if output == "joint_trajectory":
        rate, its_rate = random.choice(_RATES, 2)
        drive = Drive(its_rate, random.random(), random.choice(["humble", "jazzy"]), transit=0.004)
    seed = int(random.integers(1 << 30))
    scenario = replace(SCENARIOS[robot], seed=seed, pixel_noise=0.1, drive=drive)
    settings: dict[str, Any] = {"arm.output": output, "arm.rate": float(rate)}
    return Loop(simulated_cell(robot, **settings), scenario)
