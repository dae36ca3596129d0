"""Cells drawn at random from the envelope that the defaults are meant to cover."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from pbvs_ros.config.settings import Cell
from pbvs_ros.experiments.tracking import simulated_cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.sim.canvas import image_points
from pbvs_ros.sim.scenario import SCENARIOS, Drive, Mechanics, Optics, Placement, Scenario

OUTPUTS = ("joint_trajectory", "joint_position", "joint_velocity", "twist", "pose")
_SURROUND = 48  # pixels round the tag that are drawn
_DEGREE = math.radians(1)


@dataclass(frozen=True)
class TagCell:
    """An arm that is to hold a tag of `size` at `distance`, turned by `tilt` about the image's x.

    `start` is the camera's step from its goal: a shift, and a turn round the tag.
    """

    scenario: Scenario = replace(SCENARIOS["pa10"], optics=Optics(surround=_SURROUND))
    robot: str = "pa10"
    output: str = "joint_position"
    size: float = 0.12
    distance: float = 0.35
    tilt: float = 0.0
    start: tuple[float, ...] = (0.06, -0.05, -0.08, 0.14, -0.17, 0.26)

    @property
    def pixels(self) -> float:
        return self.scenario.optics.focal * self.size / self.distance

    @property
    def goal(self) -> Array:
        return Placement((0, 0, self.distance), (self.tilt, 0, 0)).pose

    @property
    def true_goal(self) -> Array:
        """Where a flawless detector, with this camera's calibration, would read the goal."""
        depth = self.distance / (1 + self.scenario.optics.focal_error)
        return Placement((0, 0, depth), (self.tilt, 0, 0)).pose

    @property
    def starts_in_view(self) -> bool:
        corners = 0.75 * self.size * np.array([(x, y, 0) for x in (-1, 1) for y in (-1, 1)])
        optics, seen = self.scenario.optics, se3.inverse(self._step) @ self.goal
        pixels = image_points(optics, se3.transform(seen, corners))
        return bool(((pixels > 0) & (pixels < (optics.width, optics.height))).all())

    @property
    def _step(self) -> Array:
        pivot = se3.pose((0, 0, self.distance))
        turn = se3.compose(se3.exp_rotation(np.array(self.start[3:], float)), 0.0)
        return pivot @ turn @ se3.inverse(pivot) @ se3.pose(self.start[:3])

    def __str__(self) -> str:
        scenario, optics, flaws = self.scenario, self.scenario.optics, self.scenario.mechanics
        late = optics.delay * optics.is_stamped_on_arrival
        lag = scenario.servo_lag + scenario.drive.dead_time
        return (
            f"{self.robot}, {self.output}, {self.pixels:.0f} px at {optics.rate:.0f} Hz, stamps "
            f"{1e3 * late:.0f} ms late, lag {1e3 * lag:.0f} ms, backlash "
            f"{flaws.backlash / _DEGREE:.2f}°, steps {flaws.encoder_step / _DEGREE:.2f}°, ringing "
            f"{flaws.link_ringing:.0f} Hz in the links and {flaws.mount_ringing:.0f} in the mount"
        )

    def with_optics(self, **changes: Any) -> "TagCell":
        optics = replace(self.scenario.optics, **changes)
        return replace(self, scenario=replace(self.scenario, optics=optics))

    def build(self, folder: Path, **settings: Any) -> tuple[Cell, Scenario]:
        """The cell, on its defaults unless `settings` say otherwise, and what it is really like."""
        target = folder / f"tag-{self.size:.5f}.target.yaml"
        marker = f"{{id: 3, size: {self.size:.5f}}}"
        target.write_text(f"kind: markers\ndictionary: APRILTAG_36h11\nmarkers: [{marker}]\n")
        values: dict[str, Any] = {
            "target": str(target),
            "arm.output": self.output,
            "arm.rate": 250.0,
            "goal.xyz": self.goal[:3, 3].tolist(),
            "goal.quaternion_xyzw": se3.quaternion(self.goal).tolist(),
        }
        cell = simulated_cell(self.robot, **values | settings)
        return cell, replace(self.scenario, start_joints=self._start_joints(cell))

    def _start_joints(self, cell: Cell) -> tuple[float, ...]:
        chain, mount = load_chain(cell), se3.pose(self.scenario.mount_xyz)
        home = np.array(self.scenario.goal_joints, float)
        wanted = chain.pose(home) @ mount @ self._step @ se3.inverse(mount)
        fit = least_squares(
            lambda q: np.append(se3.minus(chain.pose(q), wanted), 1e-3 * (q - home)),
            home,
            bounds=(0.9 * chain.limits.lower, 0.9 * chain.limits.upper),
        )
        return tuple(fit.x.tolist())


def draw(seed: int) -> TagCell:
    """Each flaw is present in about half of the cells, at any size up to the envelope's edge."""
    random = np.random.default_rng([seed, 11])
    robot = "afma6" if random.random() < 0.25 else "pa10"
    lag, dead_share = random.uniform(0.01, 0.2), random.uniform(0, 0.9)
    scenario = replace(
        SCENARIOS[robot],
        seed=seed,
        optics=_optics(random),
        servo_lag=lag * (1 - dead_share),
        drive=Drive(dead_time=lag * dead_share, distribution=random.choice(["humble", "jazzy"])),
        joint_rate=random.choice([25.0, 50.0, 125.0, 250.0]),
        mechanics=_mechanics(random),
        mount_error=Placement(_direction(random, 0.005), _direction(random, 1.5 * _DEGREE)),
    )
    distance = random.uniform(0.3, 0.8)
    # The tag must have its 20 px at the start too, which may be further away.
    shift = _direction(random, 0.25 * distance, 0.03)
    pixels = math.exp(random.uniform(math.log(20), math.log(160)))
    cell = TagCell(
        scenario,
        robot,
        str(random.choice(OUTPUTS)),
        size=pixels * (distance - min(shift[2], 0.0)) / scenario.optics.focal,
        distance=distance,
        tilt=_sometimes(random, 0, 30 * _DEGREE),
        start=(*shift, *_direction(random, 0.1 / distance)[:2], random.uniform(-0.6, 0.6)),
    )
    while not cell.starts_in_view:
        cell = replace(cell, start=tuple(0.9 * np.array(cell.start)))
    return cell


def _optics(random: np.random.Generator) -> Optics:
    rate, is_late = random.choice([10.0, 15.0, 30.0, 30.0, 60.0, 90.0]), random.random() < 0.6
    return Optics(
        blur=random.uniform(0.6, 1.0),
        noise=random.uniform(1, 4),
        exposure=random.uniform(0.002, min(0.03, 0.9 / rate)),
        rate=rate,
        jitter=_sometimes(random, 0, 0.2),
        delay=random.uniform(0.025, 0.2 if is_late else 0.1),
        delay_jitter=_sometimes(random, 0, 0.015),
        is_stamped_on_arrival=bool(is_late),
        readout=_sometimes(random, 0.005, min(0.03, 0.9 / rate)),
        gamma=1 + _sometimes(random, 0, 1.2),
        jpeg=round(_sometimes(random, 50, 95)),
        focal_error=random.uniform(-0.02, 0.02),
        surround=_SURROUND,
    )


def _mechanics(random: np.random.Generator) -> Mechanics:
    ringing, is_mount = _sometimes(random, 5, 20), random.random() < 0.5
    return Mechanics(
        backlash=_sometimes(random, 0, _DEGREE),
        encoder_step=_sometimes(random, 0, 0.1 * _DEGREE),
        joint_offset=random.uniform(0, 0.2 * _DEGREE),
        link_ringing=ringing * (not is_mount),
        mount_ringing=ringing * is_mount,
    )


def _sometimes(random: np.random.Generator, low: float, high: float) -> float:
    return random.uniform(low, high) * (random.random() < 0.5)


def _direction(
    random: np.random.Generator, longest: float, shortest: float = 0.0
) -> tuple[float, float, float]:
    vector = random.normal(size=3)
    x, y, z = (vector * random.uniform(shortest, longest) / np.linalg.norm(vector)).tolist()
    return x, y, z
