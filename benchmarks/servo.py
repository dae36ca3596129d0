"""Servo quality in the ideal simulated cell, beside the classic scheme under the same limits.

Both get projected features with 0.05 px of noise, and no images. The classic scheme takes each
frame's own pose in the camera, and multiplies the error by a gain. It is given its best tuning for
each test.
"""

import sys
from dataclasses import replace
from itertools import product
from multiprocessing import Pool

import numpy as np
import ruckig
from scipy.optimize import least_squares

from pbvs_ros.config.cell import load_cell
from pbvs_ros.experiments.envelope.plain import PlainLoop, Tuning
from pbvs_ros.experiments.envelope.targets import SETTLED, circle
from pbvs_ros.geometry import se3
from pbvs_ros.sim.canvas import image_points
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS, cell_file

PA10 = replace(SCENARIOS["pa10"], pixel_noise=0.05)
SPEEDS = (0.2, 0.7)


def make(scenario=PA10, classic=None, **overrides):
    """`classic` is a `Tuning`."""
    values = {k.replace("__", "."): v for k, v in overrides.items()} | {"goal.file": ""}
    cell = load_cell([cell_file("pa10")], values)
    loop = PlainLoop(cell, scenario, classic) if classic else Loop(cell, scenario)
    loop.enable()
    return loop


def errors(trace, since=0.0):
    return np.array(
        [(t, *se3.separation(pose, trace.camera_M_goal)) for t, pose in trace.truths if t >= since]
    )


def settling(loop, duration=5.0):
    """Seconds until the error stays within 1 mm and 0.5°, and the overshoot in millimetres."""
    trace = loop.run(duration)
    table = errors(trace)
    late = table[(table[:, 1:] > SETTLED).any(axis=1), 0]
    shifts = np.array([pose[:3, 3] - trace.camera_M_goal[:3, 3] for _, pose in trace.truths])
    overshoot = max(0.0, -(shifts @ shifts[0]).min() / np.linalg.norm(shifts[0]))
    return (late.max() if late.max() < duration - 0.5 else np.inf), 1e3 * overshoot


def quickest(scenario):
    """The settling time of a planned move that knows the goal's joints and uses every limit.

    It goes straight in joint space, starts when the first frame arrives, and drives the same
    lagging arm. No scheme that has to see where it is can be much quicker.
    """
    world, start = make(scenario).world, np.array(scenario.start_joints)
    limits = world.chain.limits
    way = np.array(joints_for(WORLD.trace.camera_M_goal, start)) - start
    linear, angular = se3.separation(world.truth(), WORLD.trace.camera_M_goal)
    move = ruckig.InputParameter(1)
    move.target_position = [1.0]
    move.max_velocity = [min(SPEEDS[0] / linear, SPEEDS[1] / angular, *limits.velocity / abs(way))]
    move.max_acceleration = [min(limits.acceleration / abs(way))]
    move.max_jerk = [min(limits.jerk / abs(way))]
    ruckig.Ruckig(1).calculate(move, path := ruckig.Trajectory(1))
    for time in np.arange(0, 5, 0.001):
        world.command(start + way * path.at_time(min(time, path.duration))[0][0])
        world.advance(time)
        if np.less(se3.separation(world.truth(), WORLD.trace.camera_M_goal), SETTLED).all():
            return time + scenario.optics.delay
    return np.inf


def following(loop):
    loop.world.target_motion = circle
    rms = np.sqrt((errors(loop.run(15.0), since=4.0)[:, 1:] ** 2).mean(axis=0))
    return 1e3 * rms[0], np.degrees(rms[1])


def joints_for(camera_M_target, start=None):
    """Joints within the limits at which the PA-10's camera sees the target so, or None."""
    world = WORLD.world
    chain, goal = world.chain, np.array(PA10.goal_joints)
    wanted = (
        chain.pose(goal)
        @ world.tip_M_camera
        @ WORLD.trace.camera_M_goal
        @ se3.inverse(camera_M_target)
    )
    wanted = wanted @ se3.inverse(world.tip_M_camera)
    if start is None:
        start = goal + np.eye(7)[6] * -se3.log_rotation(camera_M_target)[2]
    bounds = 0.97 * chain.limits.lower, 0.97 * chain.limits.upper
    fit = least_squares(
        lambda q: np.append(se3.minus(chain.pose(q), wanted), 1e-3 * (q - start)),
        start,
        bounds=bounds,
    )
    return tuple(fit.x) if np.abs(fit.fun[:6]).max() < 1e-3 else None


def visible_start(random):
    """Anywhere in the image, 0.3 to 0.8 m away, tilted up to 45° and turned up to 180°."""
    corners = 0.085 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    while True:
        depth, heading, tilt = random.uniform((0.3, -np.pi, 0), (0.8, np.pi, np.pi / 4))
        rotation = se3.exp_rotation(tilt * np.array([np.cos(heading), np.sin(heading), 0]))
        rotation = rotation @ se3.exp_rotation(np.array([0, 0, random.uniform(-np.pi, np.pi)]))
        pose = se3.compose(rotation, depth * np.append(random.uniform(-1, 1, 2) * (0.5, 0.38), 1))
        pixels = image_points(PA10.optics, se3.transform(pose, corners))
        if ((pixels > 8) & (pixels < (632, 472))).all() and (joints := joints_for(pose)):
            return joints


def arrives(case):
    """Whether the true error comes within 1 mm and 0.5°, and stays so for half a second."""
    loop = make(*case, arm__rate=100)
    while loop.now < 20 and loop.supervisor.is_enabled:
        if (errors(loop.run(0.5), loop.now - 0.5)[:, 1:] < SETTLED).all():
            return True
    return False


def report_settling():
    step = np.array([0.015, -0.01, 0.015, 0.03, 0.02, 0.08])
    near = replace(PA10, start_joints=joints_for(se3.plus(WORLD.trace.camera_M_goal, step)))
    gains = [(g, g) for g in (1.5, 2.5, 3.5, 4.5, 5.5)] + [(4, 2.5), (6, 2.5), (6, 4), (3, 5)]
    tunings = [Tuning(*pair, is_straight) for pair, is_straight in product(gains, (False, True))]
    for name, scenario in (("21 cm and 45°", PA10), ("2 cm and 5°", near)):
        time, overshoot = settling(make(scenario))
        best, tuning = min(
            ((settling(make(scenario, t), 3.0)[0], t) for t in tunings), key=lambda r: r[0]
        )
        plain, floor = settling(make(scenario, Tuning()), 8.0)[0], quickest(scenario)
        print(f"Settling from {name}: {time:.2f} s, overshoot {overshoot:.2f} mm")
        print(f"  classic, best of 18, {best:.2f} s {tuning}: ratio {time / best:.2f}")
        print(f"  classic at gain 1.5 {plain:.2f} s: ratio {time / plain:.2f}")
        print(f"  a planned move at the limits {floor:.2f} s: {floor / best:.2f} of the classic")


def report_following():
    at_goal = replace(PA10, start_joints=PA10.goal_joints)
    results = {
        "ours": following(make(at_goal)),
        "classic, gain 1.5": following(make(at_goal, Tuning())),
        "classic, best of 3 gains": min(following(make(at_goal, Tuning(g, g))) for g in (5, 7, 9)),
    }
    for name, (distance, angle) in results.items():
        print(f"Following the circle, {name}: {distance:.2f} mm, {angle:.3f}° RMS")
    for name, classic in (("ours", None), ("classic, gain 3.5", Tuning(3.5, 3.5))):
        truths = make(at_goal, classic).run(10.0).truths
        spread = np.std([se3.inverse(pose)[:3, 3] for time, pose in truths if time > 4], axis=0)
        print(f"Wander on a still target, {name}: {1e3 * np.linalg.norm(spread):.3f} mm RMS")


def report_starts(count):
    random = np.random.default_rng(0)
    cases = [replace(PA10, start_joints=visible_start(random), seed=k) for k in range(count)]
    for name, classic in (("ours", None), ("classic, gain 2.5", Tuning(2.5, 2.5))):
        with Pool() as pool:
            good = sum(pool.map(arrives, product(cases, [classic])))
        print(f"Random visible starts, {name}: {good} of {count} arrive", flush=True)


def main(starts=1000):
    report_settling()
    report_following()
    for name, loop in wrong_cells():
        time, overshoot = settling(loop, 8.0)
        print(f"With {name}: settles in {time:.2f} s, overshoot {overshoot:.1f} mm", flush=True)
    report_starts(starts)


def wrong_cells():
    for sign in (1, -1):
        loop = make()
        loop.misplace(
            "wrist", se3.plus(np.eye(4), sign * np.array([6e-3, -6e-3, 6e-3, 0.05, 0.05, -0.05]))
        )
        yield f"the mount wrong by {10 * sign:+} mm and 5°", loop
        loop = with_wrong_focal_length(PA10, sign)
        goal = loop.trace.camera_M_goal
        loop.trace.camera_M_goal = goal @ se3.pose((0, 0, taught_depth(sign) - goal[2, 3]))
        miss = 1e3 * abs(loop.trace.camera_M_goal[2, 3] - goal[2, 3])
        yield f"the focal length wrong by {10 * sign:+} %, which ends {miss:.0f} mm off", loop
        yield f"the stamps wrong by {50 * sign:+} ms", make(camera__wrist__time_offset=0.05 * sign)
    yield "an arm that lags by 150 ms", make(replace(PA10, servo_lag=0.15))
    yield (
        "a 10 Hz camera, 150 ms late",
        make(replace(PA10, optics=replace(PA10.optics, rate=10, delay=0.15))),
    )


def with_wrong_focal_length(scenario, sign):
    loop, scale = make(scenario), 1 + sign / 10
    camera = loop.cameras[0]
    loop.cameras[0] = replace(camera, fx=camera.fx * scale, fy=camera.fy * scale)
    return loop


def taught_depth(sign):
    """Where a camera with the wrong focal length really is when it believes that it has arrived."""
    loop = with_wrong_focal_length(replace(PA10, start_joints=PA10.goal_joints), sign)
    return loop.run(4.0).truths[-1][1][2, 3]


WORLD = make()

if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
