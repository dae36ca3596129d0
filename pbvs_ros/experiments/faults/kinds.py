"""The faults of the campaign: what each does to the loop, and what must then be said."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.experiments.faults.motion import Motion
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.loop import Conditions, Loop
from pbvs_ros.sim.world import Frame
from pbvs_ros.supervision.causes import Refusal


class Fault(Conditions):
    """Lasts from `begin` to `end`. Its subclasses change one thing.

    `is_met` is false if the arm has done what this fault in particular must not make it do.
    """

    def __init__(self, loop: Loop, random: np.random.Generator, argument: str = "") -> None:
        self.loop, self.random, self.argument = loop, random, argument
        self.is_met = True
        self.held: list[Frame] = []  # the frames that have come since it began

    def begin(self) -> None:
        self.loop.conditions = self

    def end(self) -> None:
        self.loop.conditions = Conditions()

    def tip(self) -> Array:
        return self.loop.world.chain.pose(self.loop.world.joints)


class Frames(Fault):
    def frames(self, frames: list[Frame], now: float) -> list[Frame]:
        return [changed for frame in frames for changed in self._change(frame)]

    def _change(self, frame: Frame) -> list[Frame]:
        self.held.append(frame)
        is_even = len(self.held) % 2 == 0
        return {
            "stop": [],
            "freeze": [replace(self.held[0], stamp=frame.stamp)],
            "drop": [frame] * (self.random.random() < 0.3),
            "repeat": [frame, *self.held[-2:-1]],
            "reorder": self.held[:-3:-1] * is_even,
            "zero": [replace(frame, stamp=0.0)],
            "future": [replace(frame, stamp=frame.stamp + 5.0)],
        }[self.argument]


class Cover(Fault):
    def begin(self) -> None:
        self.loop.world.eyes[0].is_covered = True

    def end(self) -> None:
        self.loop.world.eyes[0].is_covered = False


class Impostor(Fault):
    """The worst that a second target can do: it is reported in the first one's place."""

    def begin(self) -> None:
        seen = self.loop.world.truth()
        further = seen[:3, :3].T @ seen[:3, 3] * self.random.uniform(0.5, 1.0)
        self.loop.world.target_motion = lambda _: se3.pose(further)


class Substitute(Cover):
    """While the camera is covered, the target gives way to another, 5 to 12 cm further off."""

    def end(self) -> None:
        super().end()
        further = se3.pose((0, 0, self.random.uniform(0.05, 0.12)))
        self.loop.world.target_motion = lambda _: further
        self.is_met = _stays_put(self.loop)


class TimeJump(Fault):
    def frames(self, frames: list[Frame], now: float) -> list[Frame]:
        return [replace(frame, stamp=frame.stamp - 30.0) for frame in frames]

    def joints(self, joints: Array, now: float) -> list[tuple[float, Array]]:
        return [(now - 30.0, joints)]


class Joints(Fault):
    def joints(self, joints: Array, now: float) -> list[tuple[float, Array]]:
        is_stray_due = self.random.random() < 0.1
        return {
            "stop": [],
            "nan": [(now, joints * np.nan)],
            "old": [(now - 600.0, joints)],
            "stray": [(now, joints), *[(now + 1e-4, 0 * joints)] * is_stray_due],
        }[self.argument]


class Calibration(Fault):
    def camera(self, camera: Camera, now: float) -> Camera:
        factor = 0.0 if self.argument == "zero" else 1.15
        return replace(camera, fx=factor * camera.fx, fy=factor * camera.fy)


class Goal(Fault):
    def begin(self) -> None:
        try:
            self.loop.aim(se3.pose((0, 0, np.nan if self.argument == "nan" else 5.0)))
        except InputError as error:
            self.loop.causes.add(str(error))


class Pause(Fault):
    def is_running(self, node: str, now: float) -> bool:
        return node != self.argument


class Restart(Pause):
    def end(self) -> None:
        super().end()
        if self.argument == "pbvs_controller":
            self.loop.start_controller()
        elif self.argument == "trajectory_generator":
            self.loop.start_generator()
        else:
            self.loop.start_perception()


class LostGoal(Restart):
    """The controller restarts after a goal was sent, and the user enables it again."""

    def begin(self) -> None:
        self.loop.aim(self.loop.trace.camera_M_goal @ se3.pose((0.01, 0, 0)))
        self.loop.run(0.02)
        super().begin()

    def end(self) -> None:
        super().end()
        with suppress(Refusal):
            self.loop.enable(patience=1.0)
        self.is_met = _stays_put(self.loop)


class CutLink(Fault):
    def is_linked(self, now: float) -> bool:
        return False


class Hold(Fault):
    """The arm is held, and is let go as soon as the fault is shown."""

    def begin(self) -> None:
        loop = self.loop
        loop.world.is_held, held, deadline = True, self.tip(), loop.now + 2.0
        while loop.state != "fault" and loop.now < deadline:
            loop.run(0.01)
        loop.world.is_held = False
        for _ in range(50):
            loop.run(0.02)
            self.is_met &= se3.separation(self.tip(), held)[0] < 0.003


class Slider(Fault):
    """The joints are slowed to a share of what the move needs. The arm must still arrive."""

    def begin(self) -> None:
        world = self.loop.world
        world.speed_limit = self.random.uniform(0.3, 0.6) * np.abs(world.velocities).max() + 0.1

    def end(self) -> None:
        self.is_met = self.loop.trace.has_converged()
        self.loop.world.speed_limit = np.inf


class Switch(Fault):
    """The arm's controller is swapped for another, which holds the arm, and then swapped back."""

    def begin(self) -> None:
        self.loop.driver.receiver.switch(is_active=False)

    def end(self) -> None:
        self.loop.driver.receiver.switch(is_active=True)
        self.is_met = _stays_put(self.loop)


def _stays_put(loop: Loop) -> bool:
    start = loop.now - 0.02
    return Motion.of(loop.run(0.8).cycles).during(start).is_still


class Overload(Fault):
    """Every node misses its turn now and then, for up to 60 ms."""

    def begin(self) -> None:
        super().begin()
        self._asleep: dict[str, float] = {}

    def is_running(self, node: str, now: float) -> bool:
        chance = 0.02 if node == "trajectory_generator" else 0.1
        if now >= self._asleep.get(node, -1.0) and self.random.random() < chance:
            self._asleep[node] = now + self.random.uniform(0.035, 0.06)
        return now >= self._asleep.get(node, -1.0)


@dataclass(frozen=True)
class Kind:
    """`cause` must appear in the diagnostics. If the input `is_cut`, the arm must brake in time."""

    name: str
    fault: Callable[[Loop, np.random.Generator, str], Fault]
    argument: str
    cause: str
    is_cut: bool = True
    duration: float | None = None  # by default, from short to long
    outputs: tuple[str, ...] = ("joint_trajectory", "joint_position", "joint_velocity")
    is_abrupt: bool = False  # whether the arm's own controller stops it, beyond our limits


# Only a trajectory holds its own future, so only its limits outlast a pause of the generator.
_TRAJECTORY, _POSITIONS = ("joint_trajectory",), ("joint_trajectory", "joint_position")
_GENERATOR = "trajectory_generator"
_UPSTREAM = {
    "feature_extractor": "not in view",
    "pose_estimator": "not in view",
    "pbvs_controller": "twists have stopped",
}
KINDS = [
    Kind("camera stops", Frames, "stop", "not in view"),
    Kind("camera freezes", Frames, "freeze", "frozen"),
    Kind("camera covered", Cover, "", "not in view"),
    Kind("second target", Impostor, "", "leapt"),
    Kind("target comes back elsewhere", Substitute, "", "came back", duration=1.0),
    Kind("frames dropped", Frames, "drop", "not in view", is_cut=False, duration=4.0),
    Kind("frames repeated", Frames, "repeat", "repeated", is_cut=False),
    Kind("frames reordered", Frames, "reorder", "out of order", is_cut=False),
    Kind("stamps zero", Frames, "zero", "stamped zero"),
    Kind("stamps in the future", Frames, "future", "in the future"),
    Kind("time jumps back", TimeJump, "", "check the clocks"),
    Kind("joint states stop", Joints, "stop", "joint states"),
    Kind("joint states NaN", Joints, "nan", "joint states"),
    Kind("joint states ten minutes old", Joints, "old", "check the clocks"),
    Kind("stray joint states", Joints, "stray", "two sources", duration=1.0),
    Kind("camera_info zero", Calibration, "zero", "not calibrated"),
    Kind("camera_info changes", Calibration, "change", "calibration changed"),
    Kind("goal unreachable", Goal, "far", "left over", is_cut=False, duration=14.0),
    Kind("goal refused", Goal, "nan", "not finite"),
    Kind("goal lost in a restart", LostGoal, "pbvs_controller", "goal was lost", duration=1.0),
    Kind("arm held", Hold, "", "does not follow", False, 0.1, _POSITIONS),
    Kind("speed slider", Slider, "", "led more slowly", False, 9.0, _POSITIONS),
    Kind("controller swapped and back", Switch, "", "not active", is_abrupt=True),
    Kind("link to the generator cut", CutLink, "", "twists have stopped"),
    *(Kind(f"{node} paused", Pause, node, cause) for node, cause in _UPSTREAM.items()),
    *(
        Kind(f"{node} killed, restarted", Restart, node, cause, duration=3.0)
        for node, cause in _UPSTREAM.items()
    ),
    Kind("generator stalls 50 ms", Pause, _GENERATOR, "stalled", False, 0.05, _TRAJECTORY),
    Kind("generator stalls 250 ms", Pause, _GENERATOR, "stalled", False, 0.25, _TRAJECTORY),
    Kind("generator paused", Pause, _GENERATOR, "not running", True, 3.0, _TRAJECTORY),
    Kind("generator killed, restarted", Restart, _GENERATOR, "not running", True, 3.0, _TRAJECTORY),
    Kind("CPU saturated", Overload, "", "stalled", False, 2.0, _TRAJECTORY),
]
