"""What the page shows of one moment. Whatever is not known is None, and is not drawn."""

from dataclasses import dataclass, field
from enum import Enum

from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.freedom import Freedom
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.vision.features import Features


class Tone(Enum):
    """Each value is the colour of a status."""

    CALM = "#868e96"
    ACTIVE = "#339af0"
    GOOD = "#40c057"
    WARNING = "#fab005"
    FAULT = "#fa5252"


@dataclass(frozen=True)
class Status:
    """`reasons` are pairs of who says it and what they say."""

    tone: Tone
    headline: str
    reasons: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, eq=False)
class CameraView:
    """One camera's grey image, and what was found in it."""

    image: Array
    camera: Camera | None = None
    base_M_camera: Array | None = None
    features: Features = field(default_factory=Features)
    camera_M_target: Array | None = None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`goal` is the target's wanted pose in the steered frame: a camera, a tool or a held part."""

    status: Status
    target: Target
    views: dict[str, CameraView] = field(default_factory=dict)
    chain: Chain | None = None
    joints: Array | None = None
    estimate: Estimate | None = None
    base_M_steered: Array | None = None
    goal: Array | None = None
    obstacles: dict[str, Array] | None = None  # besides the file's: triangles, n×3×3, by link

    def error(self, freedom: Freedom) -> tuple[float, float] | None:
        """The distance and the angle that are left to the goal."""
        if self.estimate is None or self.base_M_steered is None or self.goal is None:
            return None
        seen = se3.inverse(self.base_M_steered) @ self.estimate.base_M_target
        return se3.separation(seen, freedom.nearest(self.goal, seen))
