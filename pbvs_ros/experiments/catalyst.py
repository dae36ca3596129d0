"""Abdelhameed, Marey and Taie: POSIT, the EKF and EPnP on the Catalyst-5T."""

from itertools import product

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.servo import Servo
from pbvs_ros.estimation import Estimator
from pbvs_ros.experiments.outcome import Outcome
from pbvs_ros.experiments.tracking import (
    AXES,
    estimator,
    follow,
    observe,
    position_plot,
    simulated_cell,
)
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain, load_chain
from pbvs_ros.motion.generator import TrajectoryGenerator
from pbvs_ros.recording.reports.plots import error_curves
from pbvs_ros.sim.scenario import SCENARIOS, Optics

_CUBE = Target(0.05 * np.array(list(product((-1, 1), repeat=3))))
_OPTICS = Optics(1280, 1024, 600.0, (640.0, 512.0), (0, 0, 0, 0))
_NOISE = 0.3
_START = np.array(SCENARIOS["catalyst5"].start_joints)
_GOAL = np.array(SCENARIOS["catalyst5"].goal_joints)
_TICKS, _TICKS_A_FRAME = 5000, 33  # of a millisecond
_LAST = 15  # frames in which the final error is taken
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
    cell = simulated_cell("catalyst5")
    chain = load_chain(cell)
    base_M_cube = chain.pose(_GOAL) @ se3.pose(cell.goal.xyz)
    _open_loop(outcome, chain, base_M_cube, seed, 2.0 if quick else 6.0)
    rows, curves = [["published: POSIT, EPnP", "to zero", "to zero"]], {}
    for name in ("posit", "ekf", "epnp"):
        times, distances, angles = _servo(_methods()[name], cell, chain, base_M_cube, seed).T
        distance, angle = distances[-_LAST:].max(), angles[-_LAST:].max()
        rows.append([name, f"{1e3 * distance:.2f}", f"{np.degrees(angle):.3f}"])
        curves[name] = times, 1e3 * distances
        outcome.claim(f"Servoing with {name} ends within 1 mm", distance < 1e-3)
    outcome.add_table("Servoing: worst error of the last 0.5 s of 5 s", ["method", "mm", "°"], rows)
    outcome.figures["Servoing"] = error_curves(curves, "position error (mm)")
    return outcome


def _open_loop(
    outcome: Outcome, chain: Chain, base_M_cube: Array, seed: int, duration: float
) -> None:
    def relative(time: float) -> Array:
        return se3.inverse(chain.pose(_GOAL + (_START - _GOAL) * np.sin(time))) @ base_M_cube

    stamps, rows = np.arange(0, duration, 1 / 30), []
    for noise in (0.0, _NOISE):
        views = observe(_CUBE, relative, stamps, _OPTICS, noise, np.random.default_rng(seed))
        runs = {name: follow(method, views, relative) for name, method in _methods().items()}
        rows += [[name, f"{noise:g}", *result.cells()] for name, result in runs.items()]
        if not noise:
            outcome.claim("POSIT is exact without noise", runs["posit"].means.max() < 0.01)
    outcome.add_table("Open loop: mean absolute error", ["method", "noise (px)", *AXES], rows)
    outcome.figures["Open loop, with noise"] = position_plot(runs)


def _servo(method: Estimator, cell: Cell, chain: Chain, base_M_cube: Array, seed: int) -> Array:
    """For each frame: its time, and the true distance and angle from the goal."""
    goal, servo, q = se3.pose(cell.goal.xyz), Servo(cell, _CUBE), _START
    generator, period = TrajectoryGenerator(chain, cell, q, 0.001), _TICKS_A_FRAME / 1000
    random, errors = np.random.default_rng(seed), []
    for tick in range(_TICKS):
        now = tick / 1000
        if tick % _TICKS_A_FRAME == 0:
            camera = chain.pose(q)
            (view,) = observe(_CUBE, lambda _: base_M_cube, [now], _OPTICS, _NOISE, random, camera)
            errors.append((now, *se3.separation(se3.inverse(camera) @ base_M_cube, goal)))
            if estimate := method.correct(view):
                servo.observe(estimate, period, camera)
                generator.follow(servo.twist(estimate, now, camera, goal, np.eye(4)), period)
            else:
                generator.halt()
        q = generator.step()[0]
    return np.array(errors)


def _methods() -> dict[str, Estimator]:
    density = np.sqrt(0.01 * 30)
    paper = {"pixel_noise": np.sqrt(1000), "linear_noise": density, "angular_noise": density}
    return {
        "posit": estimator("posit", _CUBE, refine=False, gate=1000),
        "epnp": estimator("epnp", _CUBE, refine=False, gate=1000),
        "ekf": estimator("ekf", _CUBE),
        "ekf, the paper's r and q": estimator("ekf", _CUBE, recover=False, **paper),
    }
