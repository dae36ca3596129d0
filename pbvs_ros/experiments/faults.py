"""The fault campaign: each kind of fault, at random moments of a motion, on each arm."""

from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.experiments.fault_kinds import KINDS, Kind
from pbvs_ros.experiments.outcome import Outcome, Table
from pbvs_ros.experiments.tracking import simulated_cell
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import ROBOTS, SCENARIOS

_IDLE = 0.5  # seconds before the enable
_MAX_BRAKING = 0.2  # seconds from a fault until the arm must have begun to stop
_COLUMNS = [
    "fault",
    "runs",
    "most of a limit used",
    "latest braking (s)",
    "not finite",
    "moved unasked",
    "cause given",
]
_NOTES = [
    "The nodes' algorithms on simulated time, with noisy features in place of images. Each run "
    "enables an arm, plants the fault while it moves fast, for 0.3 to 3 s, removes it, and "
    "disables the arm. Limits are checked by finite differences of the commands on every tick.",
    "Braking is timed from the moment at which the fault is planted, so it includes the camera's "
    "delay.",
]


@dataclass(frozen=True)
class Result:
    """`usage` is the greatest share of any limit that was used."""

    usage: float
    is_finite: bool
    has_moved_unasked: bool
    braking: float
    has_cause: bool

    @property
    def is_safe(self) -> bool:
        return (
            self.usage <= 1
            and self.is_finite
            and not self.has_moved_unasked
            and self.braking <= _MAX_BRAKING
            and self.has_cause
        )


def run(seed: int = 0, quick: bool = False) -> Outcome:
    repeats, rows, results = 1 if quick else 42, [], []
    for index, kind in enumerate(KINDS):
        own = [
            trial(kind, np.random.default_rng([seed, index, n]), ROBOTS[(index + n) % 3])
            for n in range(repeats)
        ]
        rows.append(_row(kind, own))
        results += own
    claims = {f"All {len(results)} runs were safe": all(result.is_safe for result in results)}
    return Outcome("Fault campaign", _NOTES, [Table("Faults", _COLUMNS, rows)], {}, claims)


def _row(kind: Kind, results: list[Result]) -> list[str]:
    return [
        kind.name,
        str(len(results)),
        f"{max(result.usage for result in results):.3f}",
        f"{max(result.braking for result in results):.3f}" if kind.is_cut else "–",
        str(sum(not result.is_finite for result in results)),
        str(sum(result.has_moved_unasked for result in results)),
        str(sum(result.has_cause for result in results)),
    ]


def trial(kind: Kind, random: np.random.Generator, robot: str) -> Result:
    scenario = replace(SCENARIOS[robot], seed=int(random.integers(1 << 30)), pixel_noise=0.1)
    loop = Loop(simulated_cell(robot), scenario)
    has_moved_unasked = bool(loop.run(_IDLE).commands)
    loop.controller.enable()
    loop.run(random.uniform(0.15, 0.6))
    fault, start, braking = kind.fault(loop, random, kind.argument), loop.world.time, 0.0
    duration = kind.duration or random.choice([0.3, 1.0, 3.0])
    loop.causes.clear()
    fault.begin()
    while kind.is_cut and not loop.generator.reason and braking < duration:
        loop.run(0.001)
        braking = loop.world.time - start
    loop.run(duration - braking)
    fault.end()
    loop.run(0.6)
    has_cause = any(kind.cause in cause for cause in loop.causes)
    if kind.is_cut and duration > 2.5:  # so long a fault needs a new enable
        has_moved_unasked |= loop.trace.commands[-1][0] > start + duration
    loop.controller.disable()
    stop = loop.world.time
    commands = loop.run(0.8).commands
    has_moved_unasked |= commands[-1][0] > stop + 0.7
    q = np.array([positions for _, positions in commands])
    return Result(
        _usage(loop, q), bool(np.isfinite(q).all()), has_moved_unasked, braking, has_cause
    )


def _usage(loop: Loop, q: Array) -> float:
    """The greatest share of any limit that these commands use, from rest and to rest."""
    q, limits = np.pad(q, ((3, 3), (0, 0)), mode="edge"), loop.world.chain.limits
    usages = [np.abs(2 * q - limits.lower - limits.upper) / (limits.upper - limits.lower)]
    for order, limit in enumerate((limits.velocity, limits.acceleration, limits.jerk), 1):
        usages.append(np.abs(np.diff(q, order, axis=0)) / loop.generator.dt**order / limit)
    return max(float(share.max()) for share in usages)
