"""The parameters of the control law, its guards and its goal."""

from dataclasses import dataclass

from pbvs_ros.config.plugins import SERVO_LAWS
from pbvs_ros.config.schema import parameter
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

AXES = ("x", "y", "z", "rx", "ry", "rz")


@dataclass(frozen=True)
class ControlSettings:
    gain: float = parameter(
        10.0,
        "Upper limit of the proportional gain (1/s). The gain starts at 2.5, and rises towards "
        "this once the latency and the arm's lag have been measured.",
        low=0.01,
        high=20,
        is_live=True,
    )
    feed_forward: float = parameter(
        1.0, "Fraction of the target's velocity that is fed forward.", low=0, high=1, is_live=True
    )
    arm_lag: float = parameter(
        0.0,
        "Lag between a commanded twist and the arm's motion (s). 0: measure it.",
        low=0,
        high=0.5,
        is_live=True,
    )
    law: str = parameter(
        "auto",
        "target_centred moves the target straight in the image; initial_frame moves the camera "
        "straight in space. auto: the second for epipolar_pf and held objects, and once the "
        "first has led the arm to a singularity. A plugin adds a name of its own.",
        choices=("auto", "target_centred", "initial_frame"),
        plugins=SERVO_LAWS,
    )
    law_settings: str = parameter("", "A YAML file of settings for a plugin's law.", is_path=True)
    max_linear_speed: float = parameter(
        0.2,
        "Speed limit of the camera and the tip (m/s). While the nodes run, you can set any value "
        "up to the configured one.",
        low=0.001,
        high=2,
        is_live=True,
    )
    max_angular_speed: float = parameter(
        0.7,
        "Angular speed limit of the camera and the tip (rad/s).",
        low=0.001,
        high=6,
        is_live=True,
    )
    position_tolerance: float = parameter(
        0.0,
        "Position error that counts as converged (m). 0: use 0.3 mm, or more if noise or backlash "
        "require it.",
        low=0,
        high=1,
        is_live=True,
    )
    angle_tolerance: float = parameter(
        0.0,
        "Angle error that counts as converged (rad). 0: use 0.0015, or more if noise or backlash "
        "require it.",
        low=0,
        high=1,
        is_live=True,
    )
    timeout: float = parameter(
        0.11,
        "Time without estimates, twists or joint states after which the arm brakes (s). With a "
        "slow camera, the wait for estimates and twists is at least 1.5 frames, up to 0.5 s.",
        low=0.02,
        high=2,
    )
    max_delay: float = parameter(
        0.5, "Estimates and twists that are older than this are ignored (s).", low=0.02, high=5
    )
    resume_within: float = parameter(
        2.0,
        "Servoing resumes by itself if a lost target is back within this time (s). After that, "
        "you must enable again.",
        low=0,
        high=60,
    )
    switch_controllers: bool = parameter(
        False,
        "Activate the controller of arm.topic for each servo_to goal, and switch back to the "
        "previous controllers afterwards.",
    )


@dataclass(frozen=True)
class GuardSettings:
    workspace_min: tuple[float, ...] = parameter(
        (),
        "Lower corner of the box that the tip's origin must stay in, in the base frame (m).",
        float,
        length=3,
    )
    workspace_max: tuple[float, ...] = parameter(
        (), "Upper corner of the workspace box (m).", float, length=3
    )
    obstacles: str = parameter(
        "", "File that describes the obstacles, and any shapes that the arm carries.", is_path=True
    )
    constraints: str = parameter(
        "",
        "A file that lists the constraints which plugins add, with their settings.",
        is_path=True,
    )
    clearance: float = parameter(
        0.01, "Distance that the arm keeps from obstacles and from itself (m).", low=0, high=1
    )
    min_distance: float = parameter(
        0.05, "Minimum distance from the camera to the target's features (m).", low=0, high=10
    )
    singularity: float = parameter(
        0.01,
        "Margin from singularities at the edge of the arm's reach, as the Jacobian's smallest "
        "singular value, with a radian counted as 0.3 m. With twist or pose output, it applies to "
        "every singularity.",
        low=0,
        high=1,
    )
    max_leap: float = parameter(
        0.04,
        "An estimate is refused if the target jumps by this much more than a speed of 0.5 m/s "
        "would explain (m).",
        low=0.001,
        high=100,
    )
    max_leap_angle: float = parameter(
        0.3,
        "An estimate is refused if the target turns by this much more than 2 rad/s would explain "
        "(rad).",
        low=0.01,
        high=4,
    )
    max_return: float = parameter(
        0.025,
        "If a still target reappears further than this from where it was lost, you must enable "
        "again (m).",
        low=0.001,
        high=100,
    )
    max_blind_time: float = parameter(
        3.0,
        "Maximum time for which a blind finish may go on without seeing the target (s).",
        low=0,
        high=30,
    )
    max_blind_error: float = parameter(
        0.005,
        "Maximum uncertainty of the predicted target during a blind finish (m).",
        low=0.0001,
        high=1,
    )
    max_growth: float = parameter(
        0.05,
        "It is a fault if the error grows by this much within 1.5 s (m; a radian counts as 0.25 "
        "m).",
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
        (0.0, 0.0, 0.0, 1.0), "Orientation that the target should have at the goal.", length=4
    )
    free: tuple[str, ...] = parameter(
        (),
        "Axes of the target's frame along or about which any value will do.",
        str,
        choices=AXES,
    )
    frame: str = parameter(
        "",
        "A frame that moves with the tip, in which the goal is given in place of the first "
        "camera's. Use it if all cameras are fixed.",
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
    estimator: str = parameter(
        "", "Estimator for the held object. Default: the same as for the target."
    )
