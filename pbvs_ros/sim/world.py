"""The simulated cell: an arm with a lagging position servo, late cameras, and a target."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target, load_target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.sim.canvas import image_points
from pbvs_ros.sim.depth_sensor import DepthSensor
from pbvs_ros.sim.render import Renderer
from pbvs_ros.sim.scenario import Optics, Placement, Scenario
from pbvs_ros.sim.structure import Structure
from pbvs_ros.vision.features import Features

_FEATURE_RADIUS = 0.01  # a feature nearer than this to the image's border is cut off
_NEXT_EXPOSURE = attrgetter("next_exposure")


@dataclass(frozen=True, eq=False)
class Frame:
    """An image, its stamp, and `World.truth` at the middle of the exposure, which is `exposed`."""

    stamp: float
    image: Array | None
    truth: Array
    camera_index: int = 0
    features: Features = field(default_factory=Features)
    exposed: float = 0.0
    depth: Array | None = None  # 16-bit millimetres, aligned to the image


@dataclass(eq=False)
class Eye:
    """A camera, mounted on the link `parent`. A covered one sees black."""

    optics: Optics
    parent: str
    parent_M_camera: Array
    renderer: Renderer | None
    random: np.random.Generator
    error: Array = field(default_factory=lambda: np.eye(4))  # of its calibrated mount
    is_covered: bool = False
    depth_sensor: DepthSensor | None = None
    next_exposure: float = field(default=0.0, init=False)
    last_arrival: float = field(default=-math.inf, init=False)

    @property
    def calibrated_mount(self) -> Array:
        return self.parent_M_camera @ self.error


class World:
    """Advances only when told to, so it runs in real time or as fast as it can, alike.

    `target_motion` gives the target's pose in `base_M_home`, by the time since the start.
    `hidden` lists features that are covered. An arm that `is_held` does not move at all, and
    `speed_limit` caps each joint, as a speed slider does. `joints` are the motors' positions.
    """

    def __init__(self, cell: Cell, scenario: Scenario) -> None:
        target, goal = cell_target(cell), cell.goal.camera_M_goal
        held = load_target(Path(cell.held.target)) if cell.held.target else None
        if goal is None:
            raise InputError(
                f"{cell.source}: goal.xyz is missing. The simulated cell needs a goal."
            )
        self.chain, self.scenario, self._target = load_chain(cell), scenario, target
        self._noise = np.random.default_rng([scenario.seed, 99])
        self.target_motion: Callable[[float], Array] = lambda _: np.eye(4)
        self.slowdown = 1.0  # of every camera
        self.hidden: Sequence[int] = ()
        self.is_held, self.speed_limit = False, math.inf
        self.joints = self._setpoint = np.array(scenario.start_joints, float)
        self.tip_M_camera = Placement(scenario.mount_xyz, scenario.mount_turn).pose
        self._tip_M_held = scenario.grasp.pose
        self._tip_M_steered = self._tip_M_held if held else self.tip_M_camera
        mounts = [(scenario.optics, self.chain.tip, self.tip_M_camera)] * scenario.has_arm_camera
        available = len(mounts) + len(scenario.fixed_cameras)
        if len(self.joints) != len(self.chain.names) or len(cell.cameras) > available:
            raise InputError(f"{cell.source}: the arm or the cameras are not the simulated ones.")
        self._structure = Structure(self.chain, scenario.mechanics, self.tip_M_camera, self.joints)
        base_M_tip = self.chain.pose(np.array(scenario.goal_joints, float))
        self.base_M_home = base_M_tip @ self._tip_M_steered @ goal
        for fixed in scenario.fixed_cameras:
            base_M_camera = self.base_M_home @ se3.inverse(fixed.view.pose)
            mounts.append((fixed.optics, self.chain.base, base_M_camera))
        self.eyes: list[Eye] = []
        for index, (optics, parent, mount) in enumerate(mounts[: len(cell.cameras)]):
            renderer = None
            if scenario.pixel_noise is None:
                renderer = Renderer(optics, target, scenario.seed, held, noise_seed=index)
            clock = 0 if scenario.is_synchronised else index
            timing = np.random.default_rng([scenario.seed, clock])
            self.eyes.append(Eye(optics, parent, mount, renderer, timing))
            if cell.camera[cell.cameras[index]].depth_topic:
                self.eyes[-1].depth_sensor = DepthSensor(
                    optics, target, scenario.seed + index, held
                )
        if scenario.has_arm_camera:
            self.eyes[0].error = scenario.mount_error.pose
        self._frames: list[tuple[float, int, Frame]] = []
        self.start_at(0.0)

    def start_at(self, start: float) -> None:
        """Set the clock, and drop the frames that are on their way."""
        self._frames.clear()
        self.time = self._start = start
        for eye in self.eyes:
            eye.next_exposure, eye.last_arrival = start, -math.inf

    @property
    def velocities(self) -> Array:
        limit = 0.0 if self.is_held else self.speed_limit
        velocities = (self._setpoint - self.joints) / self.scenario.servo_lag
        return velocities if limit == math.inf else np.clip(velocities, -limit, limit)

    @property
    def encoders(self) -> Array:
        """What the joint states say."""
        return self._structure.quantised(self.joints)

    def jog(self, joints: Array) -> None:
        """Put the arm somewhere else, as its teach pendant would."""
        self.joints = self._setpoint = joints
        self._structure.place(joints)

    def command(self, positions: Array) -> None:
        """Set the servos. As on a forward controller, the last good command stands for ever."""
        if positions.shape == self.joints.shape and math.isfinite(sum(positions.tolist())):
            limits, steps = self.chain.limits, self._structure.quantised(positions)
            self._setpoint = np.minimum(np.maximum(steps, limits.lower), limits.upper)

    def skip_exposures(self, until: float) -> None:
        """Drop the frames that were due before `until`, as a host that cannot keep up does."""
        for eye in self.eyes:
            eye.next_exposure = max(eye.next_exposure, until)

    def advance(self, time: float) -> None:
        """Move the arm on to `time`, exposing the frames that fall due."""
        while (eye := min(self.eyes, key=_NEXT_EXPOSURE)).next_exposure <= time:
            self._settle(eye.next_exposure)
            optics, image, features = eye.optics, self._expose(eye), self._project(eye)
            delay = optics.delay + (
                optics.delay_jitter and optics.delay_jitter * eye.random.uniform(-1, 1)
            )
            arrival = eye.last_arrival = max(self.time + delay, eye.last_arrival + 0.001)
            stamp = arrival if optics.is_stamped_on_arrival else self.time
            frame = Frame(
                stamp,
                image,
                self.truth(),
                self.eyes.index(eye),
                features,
                self.time,
                self._depth(eye),
            )
            heapq.heappush(self._frames, (arrival, frame.camera_index, frame))
            jitter = optics.jitter * eye.random.uniform(-1, 1)
            eye.next_exposure += (1 + jitter) * self.slowdown / optics.rate
        self._settle(time)

    def delivered(self) -> list[Frame]:
        """The frames whose delay has passed since the last call."""
        frames = []
        while self._frames and self._frames[0][0] <= self.time:
            frames.append(heapq.heappop(self._frames)[2])
        return frames

    def truth(self) -> Array:
        """The target's true pose in the steered frame: the held object, or else the camera."""
        steered = self._tip_M_steered
        if steered is self.tip_M_camera:
            steered = self._structure.bent(steered, 0.0)
        return se3.inverse(self.chain.pose(self._links()) @ steered) @ self._target_pose()

    def _links(self, ahead: float = 0.0) -> Array:
        return self._structure.links(self.joints, self.velocities, ahead)

    def _camera_M_base(self, eye: Eye, ahead: float) -> Array:
        mount = eye.parent_M_camera
        if eye.parent == self.chain.tip:
            mount = self._structure.bent(mount, ahead)
        return se3.inverse(self.chain.pose(self._links(ahead), eye.parent) @ mount)

    def _seen(self, eye: Eye, ahead: float = 0.0) -> Array:
        return self._camera_M_base(eye, ahead) @ self._target_pose(ahead)

    def _target_pose(self, ahead: float = 0.0) -> Array:
        return self.base_M_home @ self.target_motion(self.time + ahead - self._start)

    def _project(self, eye: Eye) -> Features:
        """What a good extractor would find, for runs that cannot afford images."""
        if eye.renderer or eye.is_covered:
            return Features()
        camera_M_target = self._seen(eye)
        points = se3.transform(camera_M_target, self._target.points)
        depths = np.maximum(points[:, 2:], 1e-3)
        pixels = image_points(eye.optics, np.hstack([points[:, :2], depths]))
        margins = _FEATURE_RADIUS * eye.optics.focal / depths
        size = np.array([eye.optics.width, eye.optics.height])
        inside = (pixels > margins) & (pixels < size - margins)
        ids = (inside[:, 0] & inside[:, 1]).nonzero()[0]
        if len(self.hidden):
            ids = np.setdiff1d(ids, self.hidden).astype(int)
        noise = (self.scenario.pixel_noise or 0.0) * self._noise.standard_normal((len(ids), 2))
        return Features(ids, pixels[ids] + noise)

    def _depth(self, eye: Eye) -> Array | None:
        if eye.depth_sensor is None or eye.is_covered:
            return None
        held = self._camera_M_base(eye, 0.0) @ self.chain.pose(self._links()) @ self._tip_M_held
        return eye.depth_sensor.render(self._seen(eye), [held])

    def _expose(self, eye: Eye) -> Array | None:
        if eye.renderer is None:
            return None
        if eye.is_covered:
            return eye.renderer.darkness()
        optics = eye.optics
        moments = [-optics.exposure / 3, 0.0, optics.exposure / 3]
        poses = [self._seen(eye, ahead) for ahead in moments]
        held = [
            self._camera_M_base(eye, ahead) @ self.chain.pose(self._links(ahead)) @ self._tip_M_held
            for ahead in (moments if self._tip_M_steered is self._tip_M_held else ())
        ]
        if not held and np.abs(poses[2] - poses[0]).max() < 2e-5:  # no blur to speak of
            poses = poses[1:2]
        readout = [self._seen(eye, optics.readout * k) for k in (-0.5, 0.5) if optics.readout]
        return eye.renderer.render(poses, self.hidden, held, readout)

    def _settle(self, time: float) -> None:
        if time > self.time:
            remaining = math.exp((self.time - time) / self.scenario.servo_lag)
            joints = self._setpoint + remaining * (self.joints - self._setpoint)
            if self.is_held or self.speed_limit < math.inf:
                reach = 0.0 if self.is_held else self.speed_limit * (time - self.time)
                joints = np.clip(joints, self.joints - reach, self.joints + reach)
            self._structure.advance(joints, time - self.time)
            self.joints, self.time = joints, time
