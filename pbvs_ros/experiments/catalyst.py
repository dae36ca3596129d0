"""Abdelhameed, Marey and Taie: POSIT, the EKF and EPnP on the Catalyst-5T."""

from itertools import product

import numpy as np

from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.target import Target
from pbvs_ros.control.controller import Controller
from pbvs_ros.estimation import Estimator
from pbvs_ros.experiments.outcome import Outcome, Table
from pbvs_ros.experiments.tracking import (
    AXES,
    estimator,
    follow,
    observe,
    position_plot,
)
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.chain import load_chain
from pbvs_ros.motion.generator import TrajectoryGenerator
from pbvs_ros.recording.plots import error_curves
from pbvs_ros.sim.scenario import SCENARIOS, Optics, cell_file

_CUBE = Target(0.05 * np.array(list(product((-1, 1), repeat=3))))
_OPTICS = Optics(1280, 1024, 600.0, (640.0, 512.0), (0, 0, 0, 0))
_NOISE = 0.3
_NOTES = [
    "The paper's set-up: the eight corners of a 10 cm cube, a 1280×1024 camera with a 6 mm lens, "
    "and the five-joint Catalyst. It publishes plots and no numbers, so its findings are given "
    "in words.",
    "POSIT and EPnP run without the final descent that the product adds by default.",
    "The paper finds POSIT's translation poor. Iterated to the end it is exact on points without "
    "noise, so that finding is not reproduced. With the paper's r = 1000 and q = 0.01 the EKF "
    "lags; with ours it does not, which agrees with its finding that the EKF depends on them.",
]


def run(seed: int = 0, quick: bool = False) -> Outcome:
    outcome = Outcome("POSIT, EKF and EPnP on the Catalyst", _NOTES)
    cell = load_cell([cell_file("catalyst5")], {"goal.file": ""})
    chain, scenario = load_chain(cell), SCENARIOS["catalyst5"]
    start, goal = np.array(scenario.start_joints), np.array(scenario.goal_joints)
    base_M_cube = chain.pose(goal) @ se3.pose(cell.goal.xyz)

    def relative(time: float) -> Array:
        return se3.inverse(chain.pose(goal + (start - goal) * np.sin(time))) @ base_M_cube

    stamps, rows = np.arange(0, 2.0 if quick else 6.0, 1 / 30), []
    for noise in (0.0, _NOISE):
        views = observe(_CUBE, relative, stamps, _OPTICS, noise, np.random.default_rng(seed))
        runs = {name: follow(method, views, relative) for name, method in _methods().items()}
        rows += [[name, f"{noise:g}", *result.cells()] for name, result in runs.items()]
        if not noise:
            outcome.claims["POSIT is exact without noise"] = bool(runs["posit"].means.max() < 0.01)
    outcome.tables.append(
        Table("Open loop: mean absolute error", ["method", "noise (px)", *AXES], rows)
    )
    outcome.figures["Open loop, with noise"] = position_plot(runs)
    rows, curves = [["published: POSIT, EPnP", "to zero", "to zero"]], {}
    for name in ("posit", "ekf", "epnp"):
        controller, generator = Controller(cell, _CUBE), TrajectoryGenerator(chain, cell)
        controller.set_goal(wanted := se3.pose(cell.goal.xyz))
        controller.enable()
        generator.enable(q := start)
        method, random, errors = _methods()[name], np.random.default_rng(seed), []
        for tick in range(5000):
            if tick % 33 == 0:
                now, base_M_camera = tick / 1000, chain.pose(q)
                (view,) = observe(
                    _CUBE, lambda _: base_M_cube, [now], _OPTICS, _NOISE, random, base_M_camera
                )
                errors.append(
                    (now, *se3.separation(se3.inverse(base_M_camera) @ base_M_cube, wanted))
                )
                estimate = method.correct(view)
                if (
                    estimate
                    and (twist := controller.update(estimate, now, base_M_camera, np.eye(4)))
                    is not None
                ):
                    generator.command(twist, now)
            q = q if (command := generator.tick(tick / 1000)) is None else command
        times, distances, angles = np.array(errors).T
        rows.append(
            [name, f"{1e3 * distances[-15:].max():.2f}", f"{np.degrees(angles[-15:].max()):.3f}"]
        )
        curves[name] = times, 1e3 * distances
        outcome.claims[f"Servoing with {name} ends within 1 mm"] = bool(
            distances[-15:].max() < 1e-3
        )
    outcome.tables.append(
        Table("Servoing: worst error of the last 0.5 s of 5 s", ["method", "mm", "°"], rows)
    )
    outcome.figures["Servoing"] = error_curves(curves, "position error (mm)")
    return outcome


def _methods() -> dict[str, Estimator]:
    density = np.sqrt(0.01 * 30)
    paper = {"pixel_noise": np.sqrt(1000), "linear_noise": density, "angular_noise": density}
    return {
        "posit": estimator("posit", _CUBE, refine=False, gate=1000),
        "epnp": estimator("epnp", _CUBE, refine=False, gate=1000),
        "ekf": estimator("ekf", _CUBE),
        "ekf, the paper's r and q": estimator("ekf", _CUBE, recover=False, **paper),
    }
