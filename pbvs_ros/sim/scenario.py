"""What the simulated cell is like: the truth that the nodes never see."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pbvs_ros.config.files import shipped
from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording.trace import BOUNDS


@dataclass(frozen=True)
class Optics:
    """A camera with plumb-bob distortion. Lengths are in pixels, and times in seconds."""

    width: int = 640
    height: int = 480
    focal: float = 600.0
    centre: tuple[float, float] = (322.4, 237.1)
    distortion: tuple[float, float, float, float] = (-0.18, 0.06, 0.0006, -0.0004)
    blur: float = 0.8
    noise: float = 2.0  # grey levels
    exposure: float = 0.005
    rate: float = 30.0
    jitter: float = 0.25  # share of the frame interval, either way
    delay: float = 0.04
    delay_jitter: float = 0.0  # either way
    is_stamped_on_arrival: bool = False
    readout: float = 0.0  # of a rolling shutter
    gamma: float = 1.0
    jpeg: int = 0  # the quality, if it compresses
    focal_error: float = 0.0  # share by which its calibration is too long
    surround: int = 0  # if given, only this far round the target is drawn, which is quicker

    @property
    def calibrated_focal(self) -> float:
        return self.focal * (1 + self.focal_error)


@dataclass(frozen=True)
class Placement:
    """A pose, by its translation and its angle-axis."""

    xyz: tuple[float, float, float] = (0.0, 0.0, 0.0)
    turn: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def pose(self) -> Array:
        return se3.compose(se3.exp_rotation(np.array(self.turn, float)), self.xyz)


@dataclass(frozen=True)
class FixedCamera:
    """A camera beside the arm. `view` is the target's pose in it at the start."""

    view: Placement
    optics: Optics = Optics()


@dataclass(frozen=True)
class Drive:
    """The arm's controller. Its kind follows `arm.output`. Times are in seconds."""

    rate: float = 0.0  # of its cycle; by default arm.rate
    phase: float = 0.01  # share of its period by which its cycles follow our first tick
    distribution: str = "jazzy"
    transit: float = 0.0  # the longest that a command takes to reach it
    dead_time: float = 0.0  # from its cycle to the servos


@dataclass(frozen=True)
class Mechanics:
    """The arm's flaws, which its encoders do not show. In radians and hertz; zero is none."""

    backlash: float = 0.0
    encoder_step: float = 0.0  # which the servos move in, too
    joint_offset: float = 0.0
    link_ringing: float = 0.0
    mount_ringing: float = 0.0
    damping: float = 0.02


@dataclass(frozen=True)
class Scenario:
    """The target stands where the arm, at `goal_joints`, meets the cell's goal.

    The cell's cameras are, in order, the one on the arm and the fixed ones. `grasp` is the pose on
    the tip of the cell's held object, if it has one.
    """

    start_joints: tuple[float, ...]
    goal_joints: tuple[float, ...]
    mount_xyz: tuple[float, float, float] = (0.0, -0.05, 0.03)
    optics: Optics = Optics()
    servo_lag: float = 0.03  # time constant of each joint
    drive: Drive = Drive()
    mechanics: Mechanics = Mechanics()
    mount_error: Placement = Placement()  # where the calibration puts the camera, in its true frame
    joint_rate: float = 250.0
    seed: int = 0
    pixel_noise: float | None = None  # if given, cameras report noisy features and no images
    has_arm_camera: bool = True
    fixed_cameras: tuple[FixedCamera, ...] = ()
    is_synchronised: bool = False
    grasp: Placement = Placement()
    mount_turn: tuple[float, float, float] = (0.0, 0.0, 0.0)  # an angle-axis
    belt_speed: float = 0.0  # if given, the target is a part on a belt, and the arm has a gripper
    bounds: tuple[float, float] = BOUNDS  # of the camera's true error, for a run to pass


# The first two start 21 cm and 45° from the goal. The Catalyst's ranges allow 14 cm and 30°.
SCENARIOS = {
    "pa10": Scenario(
        (0.1713, 0.6519, -0.1495, 0.6648, -0.0394, 2.069, 0.7671), (0, 0.35, 0, 1.45, 0, 1.34, 0)
    ),
    "afma6": Scenario((0.0718, -0.1155, -0.1461, 0.1621, 0.5792, 0.6693), (0, 0, 0, 0, 0.35, 0)),
    "catalyst5": Scenario((0.15, 0.35, 0.9, 0.35, 0.5), (0, 0.55, 1.1, 0, 0)),
    "scara": Scenario((-0.55, 1.3, 0.03, -1.2), (-0.7, 1.5, 0.15, -0.8)),
}
SCENARIOS["hybrid"] = replace(
    SCENARIOS["pa10"],
    fixed_cameras=(
        FixedCamera(Placement((0, 0, 0.7), (0.7, 0, 0)), Optics(rate=20, delay=0.07)),
        FixedCamera(Placement((0, 0, 0.7), (0, -0.7, 0)), Optics(rate=15, delay=0.02)),
    ),
)
_STEREO = Optics(focal=800)
SCENARIOS["plug"] = Scenario(
    (0.0482, 0.3675, -0.1032, 1.3373, -0.2143, 1.542, 0.2309),
    SCENARIOS["pa10"].goal_joints,
    has_arm_camera=False,
    fixed_cameras=(
        FixedCamera(Placement((0.061, 0.06, 0.506), (0.6, -0.4, 0)), _STEREO),
        FixedCamera(Placement((0.06, 0.06, 0.5), (0.6, 0.35, 0)), replace(_STEREO, noise=4.0)),
    ),
    is_synchronised=True,
    grasp=Placement((0, 0, 0.12), (0, 0, 1.0)),
)
SCENARIOS["webcam"] = replace(
    SCENARIOS["pa10"],
    optics=Optics(
        noise=3.0,
        exposure=0.015,
        jitter=0.0,
        delay=0.1,
        delay_jitter=0.01,
        is_stamped_on_arrival=True,
        readout=0.025,
        gamma=2.2,
        jpeg=75,
    ),
    servo_lag=0.06,
    mechanics=Mechanics(backlash=0.002, encoder_step=0.0002, mount_ringing=9.0),
    mount_error=Placement((0.002, -0.002, 0.001), (0.01, 0.01, -0.01)),
    joint_rate=125.0,
    bounds=(0.003, np.radians(0.5)),
)
SCENARIOS["pick"] = replace(
    SCENARIOS["pa10"],
    start_joints=(-0.42, 0.45, 0, 1.32, 0, 1.37, -0.42),
    belt_speed=0.08,
)
SCENARIOS["obstacle"] = replace(
    SCENARIOS["pa10"], start_joints=(0.53, 0.53, -0.07, 1.17, -0.52, 1.73, 0.46)
)
ROBOTS = ("pa10", "afma6", "catalyst5")
_ALIASES = {"catalyst": "catalyst5", "catalyst5t": "catalyst5", "pa107c": "pa10"}


def robot_name(name: str) -> str:
    """The key of `SCENARIOS` that a user means, in any letter case and with any hyphens."""
    plain = name.lower().replace("-", "").replace("_", "")
    plain = _ALIASES.get(plain, plain)
    if plain not in SCENARIOS:
        hint = suggestion(name, SCENARIOS)
        raise InputError(f'"{name}" is not a simulated arm or scenario. {hint}')
    return plain


def cell_file(robot: str) -> Path:
    """The configuration with which the nodes servo this simulated arm."""
    return shipped(f"sim/{robot_name(robot)}.yaml")
