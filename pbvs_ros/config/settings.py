"""A cell's parameters, by group. The nodes' declarations and the reference page come from here."""

from dataclasses import dataclass, field

from pbvs_ros.config.groups.robot import ArmSettings, RobotSettings
from pbvs_ros.config.groups.sensing import (
    AppearanceSettings,
    CameraSettings,
    DotSettings,
    EpipolarSettings,
    ExtractorSettings,
    FilterSettings,
)
from pbvs_ros.config.groups.servoing import (
    ControlSettings,
    GoalSettings,
    GuardSettings,
    HeldSettings,
)
from pbvs_ros.config.schema import parameter, section

FORMAT_VERSION = 1
DEFAULT_NAMESPACE = "/pbvs"


@dataclass(frozen=True)
class SimSettings:
    scenario: str = parameter("pa10", "Simulated arm and scene that simulated_cell runs.")


@dataclass(frozen=True)
class Cell:
    """One arm, its cameras and its target."""

    target: str = parameter(
        "", "Target file, which describes what the cameras look at.", is_path=True
    )
    targets: tuple[str, ...] = parameter(
        (),
        "Further target files. A servo_to goal chooses one by its file name, without .target.yaml.",
        str,
        is_path=True,
    )
    target_frame: str = parameter("", "The target's name on /tf. Default: NAMESPACE_target.")
    estimator: str = parameter("iaekf", "Pose estimator, by name.")
    estimate_in: str = parameter(
        "base",
        "Frame in which the target's pose is filtered. pbvs up sets tip for a held object.",
        choices=("base", "tip"),
    )
    cameras: tuple[str, ...] = parameter(
        ("wrist",),
        "Names of the cameras, each with its own camera.NAME parameters. The goal is given in the "
        "first one's frame.",
    )
    use_sim_time: bool = parameter(False, "Take the time from /clock.")
    format_version: int = parameter(
        FORMAT_VERSION,
        "Version of the file format, in files that pbvs_ros wrote.",
        low=1,
        high=FORMAT_VERSION,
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
