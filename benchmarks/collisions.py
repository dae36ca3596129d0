"""The collision guard on the UR5's and the Panda's own meshes: `pip install example-robot-data`.

    collisions.py starts [COUNT]   random starts among a table and three obstacles
    collisions.py ticks            the cost of a tick, by the number of obstacles
    collisions.py self_hit         a move in which the Panda's camera swings into its first link

The loop is kinematic. The target's pose is exact, nothing is rendered, and nothing hides it.
The law runs at 33 Hz, the generator at 100 Hz, and the joints lag by 30 ms. Coal judges the lagging
joints on the full meshes, with the pairs of the arm's own SRDF. The guard is not given that file.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import gc
import re
import shutil
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import yaml

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from support.judge import Judge

from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.groups.robot import RobotSettings
from pbvs_ros.config.groups.servoing import GuardSettings
from pbvs_ros.config.obstacle_file import Form, Solid
from pbvs_ros.config.settings import Cell
from pbvs_ros.control.law import servo_twist
from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.joint_history import JointHistory
from pbvs_ros.motion.collision.pieces import primitive
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.motion.feedback import ActiveLimit
from pbvs_ros.motion.generator import TrajectoryGenerator, compile_kernels
from pbvs_ros.motion.task import Task
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import Scenario, cell_file
from pbvs_ros.supervision.link import Permit
from pbvs_ros.supervision.watchdog import Watchdog

SHARE = Path(distribution("example-robot-data").locate_file("cmeel.prefix/share"))
ARMS = {  # the description, its SRDF, base and tip, and joints that look down at the table
    "UR5": (
        "ur_description",
        "ur5_robot",
        "ur5",
        "base_link",
        "tool0",
        (0, -1.6, 1.5, -1.47, -1.57, 0),
    ),
    "Panda": (
        "panda_description",
        "panda",
        "panda",
        "panda_link0",
        "panda_hand",
        (0, -0.3, 0, -2, 0, 1.7, 0.8),
    ),
}
TABLE = {"name": "table", "box": [1.6, 1.6, 0.04], "xyz": [0.4, 0, -0.02]}
CAMERA = {"name": "camera", "box": [0.025, 0.09, 0.025], "xyz": [0.06, 0, 0.03]}
MOUNT, GOAL = se3.pose(CAMERA["xyz"]), se3.pose([0, 0, 0.3])
TASK = Task(tuple((MOUNT @ GOAL)[:3, 3].tolist()))
DT, FRAME, LAG, GAIN, LONGEST = 0.01, 3, 0.03, 3.0, 20.0
ARRIVED = 0.001, np.radians(0.5)
SQUARE = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-0.6, 1, 0]])
BRACKET = """<link name="bracket"/><joint name="mount" type="fixed"><parent link="panda_link8"/>
<child link="bracket"/><origin rpy="0 0 2.3562"/></joint>"""
GUARDS = ("ours", "none", "only slows")


class Rig:
    def __init__(self, arm):
        package, urdf, srdf, base, tip, home = ARMS[arm]
        folder, self.home = SHARE / "example-robot-data/robots" / package, np.array(home, float)
        os.environ["ROS_PACKAGE_PATH"], self._folder = str(SHARE), tempfile.TemporaryDirectory()
        file, copy = Path(self._folder.name, "obstacles.yaml"), Path(self._folder.name, "arm.urdf")
        file.write_text(yaml.safe_dump({"obstacles": [TABLE, CAMERA | {"frame": tip}]}))
        copy.write_text((folder / f"urdf/{urdf}.urdf").read_text())
        robot = RobotSettings(urdf=str(copy), base_frame=base, tip_frame=tip)
        self.cell = Cell(robot=robot, guard=GuardSettings(obstacles=str(file)))
        self.chain, began = load_chain(self.cell), time.thread_time()
        self.surroundings = Surroundings(self.chain, self.cell)
        self.loading = time.thread_time() - began
        self.bare = Surroundings(self.chain, self.cell)
        self.bare.is_guarded = False
        self.judge = Judge(copy, [SHARE], folder / f"srdf/{srdf}.srdf")
        self.judge.add("camera", CAMERA, MOUNT, tip, len(home) - 2)
        self.judge.add("table", TABLE, se3.pose(TABLE["xyz"]))
        self._names = []

    def furnish(self, obstacles):
        for name in self._names:
            self.judge.remove(name)
        self._names = [f"obstacle {number}" for number in range(len(obstacles))]
        for name, (entry, pose) in zip(self._names, obstacles, strict=True):
            self.judge.add(name, entry, pose)
        place(self.surroundings, obstacles)

    def is_clear(self, q):
        return self.judge.first_within([q], self.cell.guard.clearance) is None

    def solve(self, q, base_M_camera, mount=MOUNT):
        """Joints near `q` that put the camera there, or None."""
        limits, to_camera = self.chain.limits, se3.adjoint(se3.inverse(mount))
        for _ in range(300):
            error = se3.minus(se3.inverse(self.chain.pose(q) @ mount) @ base_M_camera, np.eye(4))
            if np.abs(error).max() < 1e-6:
                return q
            step = np.linalg.pinv(to_camera @ self.chain.jacobian(q), 1e-3) @ error
            q = q + step / max(np.abs(step).max() / 0.1, 1.0)
            q = np.clip(q, limits.lower + 0.1, limits.upper - 0.1)
        return None

    def draw(self, random):
        """A target on the table, joints at its goal, and joints from which the camera faces it."""
        upright = (self.chain.pose(self.home) @ MOUNT)[:3, :3]
        while True:
            centre = random.uniform((0.35, -0.3, 0.0), (0.6, 0.3, 0.05))
            target = se3.compose(turn(random, 0.25, 0.5) @ upright, centre)
            view = se3.compose(turn(random, 0.6, 0.8) @ target[:3, :3], centre)
            offset = se3.pose(random.uniform((-0.1, -0.1, -0.6), (0.1, 0.1, -0.25)))
            goal = self.solve(self.home, target @ se3.inverse(GOAL))
            if goal is not None and (start := self.solve(goal, view @ offset)) is not None:
                return target, goal, start

    def twist(self, q, target):
        seen = se3.inverse(self.chain.pose(q) @ MOUNT) @ target
        twist = se3.carry(MOUNT, servo_twist(seen, GOAL, np.zeros(3), GAIN))
        return twist, se3.separation(se3.inverse(seen), se3.inverse(GOAL))

    def servo(self, start, target, guard):
        """The arm's positions, and whether it arrived. It ends once it has stood for a second."""
        shapes = self.surroundings if guard == "ours" else self.bare
        generator = TrajectoryGenerator(self.chain, self.cell, start, DT, None, shapes)
        generator.task, positions = TASK, [start]
        for step in range(round(LONGEST / DT)):
            q = positions[-1]
            if step % FRAME == 0:
                twist, error = self.twist(q, target)
                if np.less(error, ARRIVED).all():
                    return positions, True
                if step > 100 and np.abs(q - positions[-100]).max() < 0.002:
                    break
                if guard == "only slows":
                    twist = self._slowed(q, se3.saturate(twist, *generator.max_speeds))
                generator.follow(twist, FRAME * DT)
            positions.append(q + (generator.step()[0] - q) * (1 - np.exp(-DT / LAG)))
        return positions, False

    def _slowed(self, q, twist):
        """In proportion to the room, from 5 cm down, whichever way the arm goes."""
        scene = self.surroundings.scene
        room = scene.distances(q) - scene.clearances
        is_fixed = scene.bodies[scene.pairs[:, 1]] == 0
        is_rooted = scene.bodies[scene.pairs[:, 0]] <= 2
        return twist * np.clip((room / np.where(is_fixed & ~is_rooted, 0.05, 0.01)).min(), 0, 1)


def place(surroundings, obstacles):
    pieces = []
    for number, (entry, pose) in enumerate(obstacles):
        ((form, size),) = entry.items()
        solid = Solid(f"obstacle {number}", Form[form], tuple(np.atleast_1d(size)), pose)
        pieces.append(primitive(solid).placed(0, [pose]))
    surroundings.set_extra(pieces, np.array([piece.row() for piece in pieces]))


def turn(random, tilt, roll):
    return se3.exp_rotation(random.uniform(-1, 1, 3) * (tilt, tilt, roll))


def obstacle(random, kind):
    """A lamp in the air, a post on the table, or a box on it, somewhere over the work area."""
    x, y = random.uniform((0.2, -0.45), (0.75, 0.45))
    if kind == 0:
        return {"sphere": random.uniform(0.03, 0.08)}, se3.pose([x, y, random.uniform(0.25, 0.6)])
    if kind == 1:
        height = random.uniform(0.3, 0.6)
        return {"cylinder": [random.uniform(0.005, 0.03), height]}, se3.pose([x, y, height / 2])
    size = random.uniform((0.005, 0.1, 0.15), (0.15, 0.25, 0.4))
    return {"box": size.tolist()}, se3.compose(turn(random, 0, np.pi), [x, y, size[2] / 2])


def trials(rig, count, seed):
    """Each start is clear. Its goal may not be."""
    for index in range(count):
        random = np.random.default_rng([seed, index])
        while True:
            target, goal, start = rig.draw(random)
            rig.furnish([obstacle(random, kind) for kind in range(3)])
            if rig.is_clear(start):
                yield target, start, rig.is_clear(goal)
                break


def header(*names):
    print("| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")


def starts(count, seed=1):
    header("Arm", "Guard", "Starts", "Touched", "Within 5 mm", "Clear goals reached", "If blocked")
    for arm in ARMS:
        rig, tallies = Rig(arm), {guard: Counter() for guard in GUARDS}
        for target, start, is_clear in trials(rig, count // len(ARMS), seed):
            results = {}
            for guard in GUARDS:
                positions, has_arrived = rig.servo(start, target, guard)
                near = rig.judge.first_within(positions[::2], 0.005)
                rest = [] if near is None else positions[max(2 * near - 2, 0) :]
                has_touched = rig.judge.first_within(rest, 0.0) is not None
                results[guard] = has_touched, near is not None, has_arrived and not has_touched
            is_blocked = is_clear and results["none"][0]
            for guard, (has_touched, was_near, has_arrived) in results.items():
                tallies[guard].update(
                    starts=1,
                    touched=has_touched,
                    near=was_near,
                    clear=is_clear,
                    blocked=is_blocked,
                    arrived=is_clear and has_arrived,
                    passed=is_blocked and has_arrived,
                )
        for guard, n in tallies.items():
            reached = (
                f"{n['arrived']:d} of {n['clear']:d} ({100 * n['arrived'] / n['clear']:.1f} %)"
            )
            cells = (
                arm,
                guard,
                n["starts"],
                +n["touched"],
                +n["near"],
                reached,
                f"{n['passed']:d} of {n['blocked']:d}",
            )
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def ticks(runs=8, repeats=3):
    """All that the node does in a tick but to send the command, in CPU time.

    Runs repeat exactly, so each tick counts with its least time, which leaves out a shared host's.
    """
    rig = Rig("Panda")
    print(f"Reading the Panda's shapes took {rig.loading:.2f} s.\n")
    header("Obstacles", "Pairs", "Median (ms)", "99th percentile", "Most", "Ticks held back")
    gc.disable()  # as in the node
    for count in (None, 10, 100):
        results = []
        for run in range(runs):
            random = np.random.default_rng([2, run])
            target, _, start = rig.draw(random)
            shapes = scatter(rig, random, start, count)
            tries = [list(timed(rig, armed(rig, start, shapes), target)) for _ in range(repeats)]
            results.append(np.min(tries, axis=0))
        times, held = np.concatenate(results).T
        figures = " | ".join(f"{1e3 * value:.3f}" for value in np.percentile(times, (50, 99, 100)))
        pairs = len(rig.surroundings.scene.pairs) if count else 0
        print(f"| {count or 'no shapes'} | {pairs} | {figures} | {100 * held.mean():.0f} % |")
    gc.enable()


def timed(rig, watchdog, target):
    """For each tick of 2.5 s: its time, and whether a pair of shapes held the arm back."""
    generator = watchdog.stream.generator
    for tick in range(2500):
        twist = None if tick % 33 else rig.twist(generator.limiter.position, target)[0]
        began = time.thread_time()
        if twist is not None:
            watchdog.receive(twist, "", 0.0, tick / 1000)
        watchdog.tick(tick / 1000)
        yield time.thread_time() - began, generator.active_limit[0] is ActiveLimit.COLLISION


def scatter(rig, random, start, count):
    """The table, and obstacles up to `count` that are clear of the start."""
    obstacles = []
    while count and len(obstacles) < count - 1:
        rig.furnish([candidate := obstacle(random, len(obstacles) % 3)])
        obstacles += [candidate] if rig.is_clear(start) else []
    place(rig.surroundings, obstacles)
    return rig.surroundings if count else rig.bare


def armed(rig, start, surroundings):
    joints = JointHistory(rig.chain)
    watchdog = Watchdog(rig.chain, replace(rig.cell, guard=GuardSettings()), joints)
    watchdog.surroundings = surroundings
    for moment in np.arange(-0.3, 0, 0.01):
        joints.add(moment, rig.chain.names, start.tolist(), moment)
    watchdog.hear(Permit(1, watchdog.report().offered, task=TASK), 0.0)
    watchdog.supervise(0.0)
    return watchdog


def self_hit():
    """The whole simulated loop, on noisy features. The goal is 11 cm over a target."""
    rig, folder = Rig("Panda"), Path(tempfile.mkdtemp())
    text = Path(rig.cell.robot.urdf).read_text().replace("</robot>", BRACKET + "</robot>")
    text = re.sub(
        r'<link name="panda_(hand|\w+finger)">.*?</link>',
        r'<link name="panda_\1"/>',
        text,
        flags=re.S,
    )
    (urdf := folder / "arm.urdf").write_text(text)
    (folder / "tag.yaml").write_text(f"kind: dots\ndots: {(0.025 * SQUARE).tolist()}")
    camera = {"name": "camera", "box": [0.09, 0.025, 0.025], "xyz": [0, -0.06, 0.027]}
    (folder / "shapes.yaml").write_text(
        yaml.safe_dump({"obstacles": [TABLE, camera | {"frame": "bracket"}]})
    )
    settings = {
        "robot.urdf": str(urdf),
        "robot.base_frame": "panda_link0",
        "robot.tip_frame": "bracket",
    }
    settings |= {"target": str(folder / "tag.yaml"), "goal.xyz": [0, 0, 0.11], "arm.rate": 250}
    rig.chain, mount = (
        load_chain(load_cell([cell_file("pa10")], settings)),
        se3.pose([0, -0.06, 0.04]),
    )
    home, pivot = np.array([0, -0.3, 0, -2, 0, 1.7, -0.7853]), se3.pose([0, 0, 0.11])
    at_goal = rig.chain.pose(home) @ mount
    at_goal[:3, 3] = *(0.38 * at_goal[:2, 3] / np.linalg.norm(at_goal[:2, 3])), 0.111
    swung = se3.plus(pivot, np.radians([0, 0, 0, 42.118, 66.735, -146.625])) @ se3.inverse(pivot)
    goal = rig.solve(home, at_goal, mount)
    start = rig.solve(goal, at_goal @ swung @ se3.pose([-0.05, 0.018, -0.42]), mount)
    scenario = Scenario(tuple(start), tuple(goal), (0, -0.06, 0.04), pixel_noise=0.05)
    judge = Judge(
        urdf, [SHARE], SHARE / "example-robot-data/robots/panda_description/srdf/panda.srdf"
    )
    judge.add("camera", camera, se3.pose(camera["xyz"]), "bracket", 5)
    header("The camera's shape", "Least distance (mm)", "At the end")
    for shapes in ("", str(folder / "shapes.yaml")):
        cell = load_cell([cell_file("pa10")], settings | {"guard.obstacles": shapes})
        loop, distances = Loop(cell, scenario), []
        loop.enable()
        for _ in range(300):
            loop.run(0.04)
            distances.append(judge.distance(loop.world.joints))
        end = f"{loop.state} {loop.supervisor.reason or ''}"
        print(
            f"| {'given' if shapes else 'not given'} | {1e3 * min(distances):.1f} | {end} |",
            flush=True,
        )
    shutil.rmtree(folder)


if __name__ == "__main__":
    compile_kernels()
    what = sys.argv[1:2] or ["self_hit", "ticks", "starts"]
    if "self_hit" in what:
        self_hit()
    if "ticks" in what:
        ticks()
    if "starts" in what:
        starts(int(sys.argv[2]) if len(sys.argv) > 2 else 1000)
