"""The faults of the campaign: what each does to the loop, and what must then be said."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.loop import Conditions, Loop
from pbvs_ros.sim.world import Frame


class Fault(Conditions):
    """Lasts from `begin` to `end`. Its subclasses change one thing."""

    def __init__(self, loop: Loop, random: np.random.Generator, argument: str = "") -> None:
        self.loop, self.random, self.argument = loop, random, argument
        self.held: list[Frame] = []  # the frames that have come since it began

    def begin(self) -> None:
        self.loop.conditions = self

    def end(self) -> None:
        self.loop.conditions = Conditions()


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


class TimeJump(Fault):
    def frames(self, frames: list[Frame], now: float) -> list[Frame]:
        return [replace(frame, stamp=frame.stamp - 30.0) for frame in frames]

    def joints(self, joints: Array, now: float) -> tuple[float, Array]:
        return now - 30.0, joints


class Joints(Fault):
    def joints(self, joints: Array, now: float) -> tuple[float, Array] | None:
        return (now, joints * np.nan) if self.argument == "nan" else None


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
        else:
            self.loop.start_perception()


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
    Kind("frames dropped", Frames, "drop", "not in view", is_cut=False, duration=4.0),
    Kind("frames repeated", Frames, "repeat", "repeated", is_cut=False),
    Kind("frames reordered", Frames, "reorder", "out of order", is_cut=False),
    Kind("stamps zero", Frames, "zero", "stamped zero"),
    Kind("stamps in the future", Frames, "future", "in the future"),
    Kind("time jumps back", TimeJump, "", "check the clocks"),
    Kind("joint states stop", Joints, "stop", "joint states"),
    Kind("joint states NaN", Joints, "nan", "joint states"),
    Kind("camera_info zero", Calibration, "zero", "not calibrated"),
    Kind("camera_info changes", Calibration, "change", "calibration changed"),
    Kind("goal unreachable", Goal, "far", "out of reach", is_cut=False, duration=14.0),
    Kind("goal not finite", Goal, "nan", "not finite", is_cut=False),
    *(Kind(f"{node} paused", Pause, node, cause) for node, cause in _UPSTREAM.items()),
    *(
        Kind(f"{node} killed, restarted", Restart, node, cause, duration=3.0)
        for node, cause in _UPSTREAM.items()
    ),
    Kind(
        "generator stalls 50 ms",
        Pause,
        "trajectory_generator",
        "stalled",
        is_cut=False,
        duration=0.05,
    ),
    Kind("CPU saturated", Overload, "", "stalled", is_cut=False, duration=2.0),
]
