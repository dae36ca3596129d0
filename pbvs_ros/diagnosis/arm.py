"""Checks of the arm: its joints, the goal, and whether this host can keep the rate."""

import time
from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy.optimize import least_squares

from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.diagnosis.collisions import check_collisions
from pbvs_ros.diagnosis.survey import Finding, Survey, fail, ok, warn
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.motion import ik
from pbvs_ros.motion.rate import Rate
from pbvs_ros.supervision.causes import Cause, Reason

_REACHED = (0.002, 0.02)  # metres and radians


def check_joints(cell: Cell, survey: Survey) -> Iterator[Finding]:
    if survey.rig is None or (chain := survey.rig.chain) is None:
        fact = f"there is no URDF on {cell.robot.description_topic}"
        yield fail("URDF", fact, "Start robot_state_publisher, or set robot.urdf.")
        return
    is_placed = not survey.rig.joints.silent(-np.inf)
    yield from check_collisions(cell, chain, survey.rig.joints.latest() if is_placed else None)
    if not survey.joint_names:
        return
    if missing := survey.rig.joints.silent(-np.inf):
        published = ", ".join(sorted(survey.joint_names))
        remedy = f"Match the URDF, and its prefix, to the names that are published: {published}."
        yield fail("joint names", f"no finite position for {', '.join(missing)}", remedy)
        return
    if survey.rig.joints.conflict > -np.inf:
        yield fail("joint states", *f"{Reason(Cause.JOINTS_CONFLICT)}.".split(": ", 1))
        return
    yield ok("joint names", f"commands will be in the order {', '.join(chain.names)}")
    q = survey.rig.joints.latest()
    is_outside = (q < chain.limits.lower) | (q > chain.limits.upper)
    if is_outside.any():
        fact = f"outside the URDF's limits: {', '.join(compress(chain.names, is_outside))}"
        yield warn("joints", fact, "Jog them inside, or correct the URDF.")
    if ik.least_singular_value(chain.jacobian(q)) < 2 * cell.guard.singularity:
        yield warn("joints", "the arm is at a singularity", "Bend its elbow and its wrist.")


def check_goal(cell: Cell, survey: Survey, target: Target) -> Iterator[Finding]:
    stored = starting_goal(cell)
    if (goal := stored.camera_M_goal) is None:
        yield warn(
            "goal", stored.note, "Set goal.xyz, or jog the arm there and run `pbvs call teach`."
        )
        return
    rig, views = survey.rig, survey.views[cell.cameras[0]]
    if views and cell.steers_camera:
        camera = views[-1].camera
        pixels = camera.project(se3.transform(goal, target.points))
        if not ((pixels > 0) & (pixels < (camera.width, camera.height))).all():
            fact = "part of the target is outside the image there"
            yield warn("goal", fact, "Move the goal further away.")
    view = next((view for view in reversed(views) if len(view.features) >= 4), None)
    if cell.held.target or not (rig and rig.chain and view):
        return
    if not (fits := pnp.solve(view.sighting(target))):
        return
    try:
        base_M_camera = rig.frame_pose(rig.optical_frame(cell.cameras[0]), view.stamp)
        tip_M_steered, q = rig.tip_M_steered(view.stamp), rig.joints.latest()
    except Unavailable:
        return
    except InputError as error:
        yield fail("goal", *str(error).split(": ", 1))
        return
    wanted = base_M_camera @ fits[0].camera_M_target @ se3.inverse(tip_M_steered @ goal)
    yield _check_reach(cell, rig.chain, q, wanted)


def _check_reach(cell: Cell, chain: Chain, q: Array, base_M_tip: Array) -> Finding:
    bounds, weights = (chain.limits.lower, chain.limits.upper), np.repeat([1.0, 0.3], 3)
    start = np.clip(q, bounds[0] + 1e-6, bounds[1] - 1e-6)
    nearest = least_squares(
        lambda joints: weights * se3.minus(chain.pose(joints), base_M_tip), start, bounds=bounds
    )
    miss = se3.separation(chain.pose(nearest.x), base_M_tip)
    remedy = "Move the target nearer to the arm, or change the goal."
    if np.greater(miss, _REACHED).any():
        return fail("goal", f"it is out of reach by {_in_words(*miss)}", remedy)
    box, place = cell.guard, base_M_tip[:3, 3]
    if box.workspace_min and ((place < box.workspace_min) | (place > box.workspace_max)).any():
        return fail("goal", "it is outside the workspace box", remedy)
    travel = se3.separation(chain.pose(q), base_M_tip)
    return ok("goal", f"within reach: the tip will move {_in_words(*travel)}")


def _in_words(distance: float, angle: float) -> str:
    return f"{1e3 * distance:.0f} mm and {np.degrees(angle):.0f}°"


def check_host(rate: float) -> Finding:
    """Run the generator's empty loop for a second."""
    ticks, times = Rate(1 / rate), []
    for _ in range(round(rate)):
        ticks.wait()
        times.append(time.monotonic())
    worst = np.percentile(np.abs(np.diff(times) - 1 / rate), 99)
    fact = f"at {rate:.0f} Hz, 99 % of the periods are within {1e3 * worst:.2f} ms"
    if worst > max(1 / rate, 0.002):
        return warn("this host", fact, "Lower arm.rate or the load, or set arm.priority.")
    return ok("this host", fact)
