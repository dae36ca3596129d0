"""How far the tip travels between a fault and rest, from a straight move at the speed limit."""

from dataclasses import replace
from typing import Any

import numpy as np

from pbvs_ros.experiments.faults.kinds import Cover, Fault, Pause
from pbvs_ros.experiments.outcome import Table
from pbvs_ros.experiments.tracking import simulated_cell
from pbvs_ros.geometry import se3
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS

_SETTINGS = {  # speed, acceleration and jerk
    "`pbvs init`: 0.03 m/s, 2 rad/s²": (0.03, 2.0, 40.0),
    "The UR file: 0.05 m/s, 3 rad/s²": (0.05, 3.0, 60.0),
    "The defaults: 0.2 m/s, 4 rad/s²": (0.2, 4.0, 80.0),
}
_MOMENTS = np.arange(0.45, 0.485, 0.005)  # of the fault, over one frame of the camera


class _Disable(Fault):
    def begin(self) -> None:
        self.loop.supervisor.disable()


_EVENTS: dict[str, tuple[type[Fault], str]] = {
    "disable": (_Disable, ""),
    "camera covered": (Cover, ""),
    "controller dies": (Pause, "pbvs_controller"),
}


def stopping_table() -> Table:
    rows = [
        [
            name,
            output,
            *(f"{1e3 * stopping_distance(event, output, *limits):.0f}" for event in _EVENTS),
        ]
        for name, limits in _SETTINGS.items()
        for output in ("joint_trajectory", "joint_position")
    ]
    return Table("Stopping distances of the PA-10 (mm)", ["limits", "output", *_EVENTS], rows)


def stopping_distance(
    event: str, output: str, speed: float, acceleration: float, jerk: float
) -> float:
    """The longest over several moments, for an arm that lags by 30 ms and backs away."""
    settings: dict[str, Any] = {
        "arm.output": output,
        "arm.rate": 250.0,
        "control.max_linear_speed": speed,
        "robot.max_acceleration": acceleration,
        "robot.max_jerk": jerk,
    }
    scenario = SCENARIOS["pa10"]
    scenario = replace(scenario, start_joints=scenario.goal_joints, pixel_noise=0.05)
    distances = []
    for moment in _MOMENTS:
        loop = Loop(simulated_cell("pa10", **settings), scenario)
        loop.aim(se3.pose((0, 0, 0.7)))
        loop.enable()
        loop.run(moment)
        kind, argument = _EVENTS[event]
        fault = kind(loop, np.random.default_rng(0), argument)
        start = fault.tip()
        fault.begin()
        loop.run(0.8)
        distances.append(se3.separation(fault.tip(), start)[0])
    return max(distances)
