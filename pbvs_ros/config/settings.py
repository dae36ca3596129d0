"""Every parameter of a cell. The nodes' declarations and the reference page come from here."""

from dataclasses import dataclass, field

from pbvs_ros.config.epipolar import EpipolarSettings
from pbvs_ros.config.schema import parameter, section
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

FORMAT_VERSION = 1
DEFAULT_NAMESPACE = "/pbvs"
_COMMAND_TOPICS = {
    "joint_position": "/forward_position_controller/commands",
    "joint_velocity": "/forward_velocity_controller/commands",
    "joint_trajectory": "/joint_trajectory_controller/joint_trajectory",
    "twist": "/servo_node/delta_twist_cmds",
    "pose": "/cartesian_motion_controller/target_frame",
}


@dataclass(frozen=True)
class CameraSettings:
    image_topic: str = parameter(
        "/camera/image_raw", "Image topic. A name that ends in /compressed is a CompressedImage."
    )
    info_topic: str = parameter("", "CameraInfo topic. Default: camera_info beside the images.")
    calibration: str = parameter("", "A camera_info YAML file. Wins over the topic.", is_path=True)
    parent_frame: str = parameter(
        "", "Frame in which xyz and quaternion_xyzw place the camera. Without them, tf does."
    )
    xyz: tuple[float, ...] = parameter(
        (), "Origin of the optical frame in parent_frame (m).", float, length=3, low=-50, high=50
    )
    quaternion_xyzw: tuple[float, ...] = parameter(
        (), "Orientation of the optical frame in parent_frame.", float, length=4
    )
    time_offset: float = parameter(
        0.0, "Added to an image's stamp to get its exposure time (s).", low=-2, high=2
    )
    image: str = parameter(
        "auto",
        "A raw image takes K and D; a rectified one takes P. auto: rectified if the topic's name "
        "holds image_rect.",
        choices=("auto", "raw", "rectified"),
    )
    publish_mount: bool = parameter(
        True, "Send the mount on /tf_static, unless the optical frame already has a parent."
    )

    @property
    def parent_M_camera(self) -> Array | None:
        return se3.pose(self.xyz, self.quaternion_xyzw) if self.xyz else None

    @property
    def is_rectified(self) -> bool:
        return "image_rect" in self.image_topic if self.image == "auto" else self.image != "raw"

    @property
    def is_compressed(self) -> bool:
        return self.image_topic.endswith("/compressed")

    @property
    def camera_info_topic(self) -> str:
        folder, slash, _ = self.image_topic.removesuffix("/compressed").rpartition("/")
        return self.info_topic or f"{folder}{slash}camera_info"


@dataclass(frozen=True)
class DotSettings:
    min_contrast: float = parameter(
        20.0, "Least difference between a dot and its ground (grey levels of 255).", low=2, high=250
    )
    max_error: float = parameter(
        0.02,
        "Greatest RMS misfit of the dots to the model, as a share of the target's size in the "
        "image.",
        low=0.001,
        high=0.1,
    )


@dataclass(frozen=True)
class AppearanceSettings:
    backend: str = parameter(
        "cpu", "Where vvs_wls and vvs_hybrid render and compare.", choices=("cpu", "opengl")
    )
    min_support: float = parameter(
        0.45,
        "Share of a mesh's visible edges that an image must confirm for it to be found.",
        low=0.05,
        high=0.95,
    )


@dataclass(frozen=True)
class FilterSettings:
    pixel_noise: float = parameter(
        0.3, "Noise of a feature (px). Adaptive filters only start from it.", low=0.001, high=20
    )
    linear_noise: float = parameter(
        0.1,
        "Random change of the target's velocity in one second (m/s). Adaptive filters only start "
        "from it.",
        low=0,
        high=100,
    )
    angular_noise: float = parameter(
        0.5, "The same for its angular velocity (rad/s).", low=0, high=100
    )
    window: int = parameter(20, "Frames over which noise is measured.", low=2, high=1000)
    iterations: int = parameter(10, "Most iterations of iekf and iaekf.", low=1, high=100)
    settled: float = parameter(
        0.03, "Iteration stops at a step of fewer standard deviations than this.", low=0, high=10
    )
    update: str = parameter(
        "standard",
        "printed is the paper's iteration (22), which forgets the prior.",
        choices=("standard", "printed"),
    )
    adaptation: str = parameter(
        "matched",
        "How aekf and iaekf measure Q and R. printed is the paper's (19)-(28).",
        choices=("matched", "printed"),
    )
    fading: int = parameter(5, "η of the printed adaptation's fading memory (28).", low=0, high=100)
    orientation: str = parameter(
        "rotation_error",
        "Coordinates of the orientation in the filter.",
        choices=("rotation_error", "quaternion", "roll_pitch_yaw"),
    )
    features: str = parameter(
        "mixed",
        "How a polyhedron is measured: by its edges, its corners and dots, or both.",
        choices=("mixed", "points", "segments"),
    )
    recover: bool = parameter(
        True,
        "Gate outliers, allow for manoeuvres, and restart a filter that has gone wrong. Switch it "
        "off only to study the bare filters.",
    )
    refine: bool = parameter(
        True, "epnp and posit end with a descent to the least reprojection error."
    )
    gate: float = parameter(
        5.0, "Standard deviations beyond which a feature is an outlier.", low=2, high=1000
    )
    budget: int = parameter(
        0,
        "Most features measured over all cameras together, at least 4. 0: no limit.",
        low=0,
        high=1000,
    )
    coast: float = parameter(
        0.3, "How long an unseen target is predicted before it is lost (s).", low=0, high=10
    )


@dataclass(frozen=True)
class ControlSettings:
    gain: float = parameter(
        10.0, "Rate at which a small error decays (1/s).", low=0.01, high=20, is_live=True
    )
    feed_forward: float = parameter(
        1.0, "Share of the target's velocity that is fed forward.", low=0, high=1, is_live=True
    )
    arm_lag: float = parameter(
        0.0,
        "Time from a twist to the arm's moving with it (s). 0: measured for joint_position and "
        "joint_trajectory, and about 0.055 for the other outputs.",
        low=0,
        high=0.5,
        is_live=True,
    )
    law: str = parameter(
        "auto",
        "target_centred moves the target straight in the image; initial_frame moves the camera "
        "straight in space. auto: the second for epipolar_pf and held objects.",
        choices=("auto", "target_centred", "initial_frame"),
    )
    max_linear_speed: float = parameter(
        0.2, "Speed limit of the camera and of the tip (m/s).", low=0.001, high=2
    )
    max_angular_speed: float = parameter(0.7, "Their turning limit (rad/s).", low=0.001, high=6)
    position_tolerance: float = parameter(
        0.0003, "Position error that counts as converged (m).", low=1e-6, high=1, is_live=True
    )
    angle_tolerance: float = parameter(
        0.0015, "Angle error that counts as converged (rad).", low=1e-6, high=1, is_live=True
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


@dataclass(frozen=True)
class GuardSettings:
    workspace_min: tuple[float, ...] = parameter(
        (), "Lower corner of a box for the tip's origin, in the base frame (m).", float, length=3
    )
    workspace_max: tuple[float, ...] = parameter((), "Its upper corner (m).", float, length=3)
    min_distance: float = parameter(
        0.05, "Least distance from the camera to the target's features (m).", low=0, high=10
    )
    singularity: float = parameter(
        0.01,
        "Least singular value of the Jacobian, with a radian counted as 0.3 m, at which the arm "
        "stops.",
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
    max_growth: float = parameter(
        0.05,
        "Growth of the error within 1.5 s that is a fault (m; a radian counts as 0.25 m).",
        low=0.001,
        high=100,
    )


@dataclass(frozen=True)
class RobotSettings:
    urdf: str = parameter("", "URDF or xacro file. Default: description_topic.", is_path=True)
    xacro_arguments: tuple[str, ...] = parameter((), "For a xacro file, each as name:=value.", str)
    description_topic: str = parameter("/robot_description", "Where the URDF is published.")
    base_frame: str = parameter("", "Link in which the target is estimated.")
    tip_frame: str = parameter("", "Link that carries the camera.")
    joint_states_topic: str = parameter("/joint_states", "JointState topic.")
    joints: tuple[str, ...] = parameter((), "Order of a command. Default: base to tip.", str)
    max_velocity: tuple[float, ...] = parameter(
        (),
        "Lowers the URDF's velocity limits: one value, or one per joint.",
        float,
        low=1e-4,
        high=100,
    )
    max_acceleration: tuple[float, ...] = parameter(
        (4.0,), "One value, or one per joint (rad/s² or m/s²).", low=1e-2, high=1e3
    )
    max_jerk: tuple[float, ...] = parameter(
        (80.0,), "One value, or one per joint (rad/s³ or m/s³).", low=1e-1, high=1e6
    )
    max_gap: tuple[float, ...] = parameter(
        (),
        "How far a joint may be from all of its last 0.3 s of commands before that is a fault: one "
        "value, or one per joint. Default: 0.1 rad or 0.03 m.",
        float,
        low=1e-4,
        high=100,
    )
    joint_states_timeout: float = parameter(
        0.5,
        "Silence of the joint states that is a fault (s). The arm brakes after control.timeout.",
        low=0.01,
        high=5,
    )


@dataclass(frozen=True)
class ArmSettings:
    output: str = parameter("joint_position", "Kind of command.", choices=tuple(_COMMAND_TOPICS))
    topic: str = parameter("", "Command topic. Default: the usual one of the output's receiver.")
    rate: float = parameter(1000.0, "Commands a second.", low=100, high=1000)
    priority: int = parameter(0, "SCHED_FIFO priority of the generator. 0: none.", low=0, high=99)
    cpu: int = parameter(-1, "CPU to pin the generator to. -1: none.", low=-1, high=4095)

    @property
    def command_topic(self) -> str:
        return self.topic or _COMMAND_TOPICS[self.output]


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

    @property
    def camera_M_goal(self) -> Array | None:
        return se3.pose(self.xyz, self.quaternion_xyzw) if self.xyz else None


@dataclass(frozen=True)
class HeldSettings:
    target: str = parameter(
        "", "Target file of an object in the gripper. The goal is then in its frame.", is_path=True
    )
    estimator: str = parameter("", "Its estimator. Default: the cell's.")


@dataclass(frozen=True)
class ExtractorSettings:
    camera: str = parameter("", "Camera that this feature_extractor serves. Launchers set it.")


@dataclass(frozen=True)
class SimSettings:
    scenario: str = parameter("pa10", "Arm that simulated_cell plays.")


@dataclass(frozen=True)
class Cell:
    """One arm, its cameras and its target."""

    target: str = parameter("", "Target file.", is_path=True)
    target_frame: str = parameter("", "The target's name on /tf. Default: NAMESPACE_target.")
    estimator: str = parameter("iaekf", "Pose estimator, by name.")
    estimate_in: str = parameter(
        "base",
        "Frame in which the target is still. Launchers set tip for a held object.",
        choices=("base", "tip"),
    )
    cameras: tuple[str, ...] = parameter(("wrist",), "Camera names. The goal is in the first.")
    use_sim_time: bool = parameter(False, "Take the time from /clock.")
    format_version: int = parameter(
        FORMAT_VERSION, "Version of a file that pbvs_ros wrote.", low=1, high=FORMAT_VERSION
    )
    camera: dict[str, CameraSettings] = field(default_factory=dict)
    dots: DotSettings = section(DotSettings)
    appearance: AppearanceSettings = section(AppearanceSettings)
    filter: FilterSettings = section(FilterSettings)
    epipolar: EpipolarSettings = section(EpipolarSettings)
    control: ControlSettings = section(ControlSettings)
    guard: GuardSettings = section(GuardSettings)
    robot: RobotSettings = section(RobotSettings)
    arm: ArmSettings = section(ArmSettings)
    goal: GoalSettings = section(GoalSettings)
    held: HeldSettings = section(HeldSettings)
    extractor: ExtractorSettings = section(ExtractorSettings)
    sim: SimSettings = section(SimSettings)
    source: str = field(default="parameters", compare=False)  # where it came from, for messages

    @property
    def has_arm(self) -> bool:
        return bool(self.robot.tip_frame)

    @property
    def steers_camera(self) -> bool:
        """Whether the goal is in the first camera's frame."""
        return not (self.held.target or self.goal.frame or self.estimate_in == "tip")
