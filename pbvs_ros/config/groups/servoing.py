"""The parameters of the control law, its guards and its goal."""

from dataclasses import dataclass

from pbvs_ros.config.schema import parameter
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

AXES = ("x", "y", "z", "rx", "ry", "rz")


@dataclass(frozen=True)
class ControlSettings:
    gain: float = parameter(
        10.0,
        "Most rate at which a small error decays (1/s). It starts at 2.5, and rises towards "
        "this as the cell is measured.",
        low=0.01,
        high=20,
        is_live=True,
    )
    feed_forward: float = parameter(
        1.0, "Share of the target's velocity that is fed forward.", low=0, high=1, is_live=True
    )
    arm_lag: float = parameter(
        0.0,
        "Time from a twist to the arm's moving with it (s). 0: it is measured.",
        low=0,
        high=0.5,
        is_live=True,
    )
    law: str = parameter(
        "auto",
        "target_centred moves the target straight in the image; initial_frame moves the camera "
        "straight in space. auto: the second for epipolar_pf and held objects, and once the "
        "first has led the arm to a singularity.",
        choices=("auto", "target_centred", "initial_frame"),
    )
    max_linear_speed: float = parameter(
        0.2,
        "Speed limit of the camera and of the tip (m/s). While running, it can be set to any value "
        "up to the configured one.",
        low=0.001,
        high=2,
        is_live=True,
    )
    max_angular_speed: float = parameter(
        0.7, "The same for their turning (rad/s).", low=0.001, high=6, is_live=True
    )
    position_tolerance: float = parameter(
        0.0,
        "Position error that counts as converged (m). 0: 0.3 mm, or more if the cell's noise "
        "and resolution allow no better.",
        low=0,
        high=1,
        is_live=True,
    )
    angle_tolerance: float = parameter(
        0.0, "The same for the angle (rad). 0: from 0.0015.", low=0, high=1, is_live=True
    )
    timeout: float = parameter(
        0.11,
        "Silence of the estimates, twists or joint states after which the arm brakes (s). For a "
        "slow camera, the first two stretch to 1.5 frames or more, up to 0.5 s.",
        low=0.02,
        high=2,
    )
    max_delay: float = parameter(
        0.5, "Age beyond which an estimate or a twist is not acted on (s).", low=0.02, high=5
    )
    resume_within: float = parameter(
        2.0, "A target lost for longer than this needs a new enable (s).", low=0, high=60
    )
    switch_controllers: bool = parameter(
        False,
        "For each `servo_to` goal, activate the controller of `arm.topic` through the controller "
        "manager, and afterwards the ones that had the arm.",
    )


@dataclass(frozen=True)
class GuardSettings:
    workspace_min: tuple[float, ...] = parameter(
        (), "Lower corner of a box for the tip's origin, in the base frame (m).", float, length=3
    )
    workspace_max: tuple[float, ...] = parameter((), "Its upper corner (m).", float, length=3)
    obstacles: str = parameter(
        "", "A file of shapes to keep clear of, and of shapes that the arm carries.", is_path=True
    )
    clearance: float = parameter(
        0.01, "Distance that the arm keeps from obstacles and from itself (m).", low=0, high=1
    )
    min_distance: float = parameter(
        0.05, "Least distance from the camera to the target's features (m).", low=0, high=10
    )
    singularity: float = parameter(
        0.01,
        "Least singular value of the Jacobian, with a radian counted as 0.3 m, that the arm keeps "
        "at the edge of its reach. With twist or pose output it keeps it everywhere.",
        low=0,
        high=1,
    )
    max_leap: float = parameter(
        0.04,
        "Change of the target's place, beyond 0.5 m/s, that is refused (m).",
        low=0.001,
        high=100,
    )
    max_leap_angle: float = parameter(
        0.3, "Change of its orientation, beyond 2 rad/s, that is refused (rad).", low=0.01, high=4
    )
    max_return: float = parameter(
        0.025,
        "How far from where it was lost a still target may come back without a new enable (m).",
        low=0.001,
        high=100,
    )
    max_blind_time: float = parameter(
        3.0, "Longest that a blind finish may go without seeing the target (s).", low=0, high=30
    )
    max_blind_error: float = parameter(
        0.005, "Most that its prediction of the target may be in doubt (m).", low=0.0001, high=1
    )
    max_growth: float = parameter(
        0.05,
        "Growth of the error within 1.5 s that is a fault (m; a radian counts as 0.25 m).",
        low=0.001,
        high=100,
    )


@dataclass(frozen=True)
class GoalSettings:
    xyz: tuple[float, ...] = parameter(
        (),
        "Where the target should be in the first camera's optical frame (m).",
        float,
        length=3,
        low=-50,
        high=50,
    )
    quaternion_xyzw: tuple[float, ...] = parameter(
        (0.0, 0.0, 0.0, 1.0), "Its orientation there.", length=4
    )
    free: tuple[str, ...] = parameter(
        (),
        "Axes of the target's frame along or about which any value will do.",
        str,
        choices=AXES,
    )
    frame: str = parameter(
        "",
        "A frame that moves with the tip, to hold the goal in place of the first camera. For cells "
        "whose cameras are all fixed.",
    )
    file: str = parameter(
        "",
        "Where `teach` saves the goal. Default: NAME.goal.yaml beside the first file NAME.yaml.",
        is_path=True,
    )
    replaces: tuple[float, ...] = parameter(
        (), "Written by `teach`: the configured goal that it took the place of.", float, length=7
    )

    taught_target: str = parameter(
        "", "Written by `teach`: the target file's name, and a checksum of what it describes."
    )
    taught_frame: str = parameter("", "Written by `teach`: the frame that the goal is in.")

    @property
    def camera_M_goal(self) -> Array | None:
        return se3.pose(self.xyz, self.quaternion_xyzw) if self.xyz else None


@dataclass(frozen=True)
class HeldSettings:
    target: str = parameter(
        "", "Target file of an object in the gripper. The goal is then in its frame.", is_path=True
    )
    estimator: str = parameter("", "Its estimator. Default: the cell's.")
