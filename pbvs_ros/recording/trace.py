"""What a run of the simulated cell leaves behind, for its verdict and its report."""

from dataclasses import dataclass, field

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

BOUNDS = (0.0005, np.radians(0.2))  # of the true error, for a run of a flawless cell to pass


@dataclass
class Trace:
    """Stamped series. `truths` are the true `camera_M_target`; `commands`, the generator's joint
    positions; and `cycles`, those that the arm's controller passes to the hardware.
    """

    camera_M_goal: Array
    bounds: tuple[float, float] = BOUNDS
    truths: list[tuple[float, Array]] = field(default_factory=list)
    twists: list[tuple[float, Array]] = field(default_factory=list)
    features: list[tuple[float, Features]] = field(default_factory=list)
    commands: list[tuple[float, Array]] = field(default_factory=list)
    cycles: list[tuple[float, Array]] = field(default_factory=list)
    states: list[tuple[float, str]] = field(default_factory=list)
    image: Array | None = None
    learned: dict[str, str] = field(default_factory=dict)  # the nodes' values on /diagnostics

    def error(self, camera_M_target: Array) -> tuple[float, float]:
        """How far the camera is from where it should be, in metres and radians."""
        return se3.separation(se3.inverse(camera_M_target), se3.inverse(self.camera_M_goal))

    def final_error(self, span: float = 0.5) -> tuple[float, float]:
        """The greatest true error over the last `span` seconds."""
        end = self.truths[-1][0]
        errors = [self.error(pose) for stamp, pose in self.truths if stamp >= end - span]
        distance, angle = np.max(errors, axis=0)
        return float(distance), float(angle)

    def has_converged(self) -> bool:
        if not self.truths:
            return False
        return bool(np.less(self.final_error(), self.bounds).all())

    def settling_time(self) -> float | None:
        """Seconds from the first twist until the true error stays within the bounds."""
        if not (self.twists and self.has_converged()):
            return None
        bounds, start = self.bounds, self.twists[0][0]
        late = [t for t, pose in self.truths if not np.less(self.error(pose), bounds).all()]
        return max([start, *late]) - start

    def command_rate(self) -> float | None:
        if len(self.commands) < 2:
            return None
        return (len(self.commands) - 1) / (self.commands[-1][0] - self.commands[0][0])


def error_text(distance: float, angle: float) -> str:
    millimetres = f"{1e3 * distance:.0f}" if distance > 0.01 else f"{1e3 * distance:.2f}"
    degrees = f"{np.degrees(angle):.0f}" if angle > 0.2 else f"{np.degrees(angle):.3f}"
    return f"{millimetres} mm, {degrees}°"
