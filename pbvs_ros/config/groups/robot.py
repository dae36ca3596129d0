"""The parameters of the arm and of its commands."""

from dataclasses import dataclass

from pbvs_ros.config.schema import parameter

_COMMAND_TOPICS = {
    "joint_position": "/forward_position_controller/commands",
    "joint_velocity": "/forward_velocity_controller/commands",
    "joint_trajectory": "/joint_trajectory_controller/joint_trajectory",
    "twist": "/servo_node/delta_twist_cmds",
    "pose": "/cartesian_motion_controller/target_frame",
}


@dataclass(frozen=True)
class RobotSettings:
    urdf: str = parameter(
        "",
        "URDF or xacro file. Without it, the URDF is read from robot.description_topic.",
        is_path=True,
    )
    xacro_arguments: tuple[str, ...] = parameter(
        (), "Arguments for a xacro file, each as name:=value.", str
    )
    srdf: str = parameter(
        "",
        "SRDF file, whose disable_collisions pairs are not checked. Default: this robot's own, if "
        "it is beside robot.urdf or in ../srdf.",
        is_path=True,
    )
    description_topic: str = parameter("/robot_description", "Where the URDF is published.")
    base_frame: str = parameter(
        "", "Link at the base of the arm. The target is estimated in this frame."
    )
    tip_frame: str = parameter(
        "", "Link at the end of the arm, such as the flange, which carries the camera or the tool."
    )
    joint_states_topic: str = parameter("/joint_states", "JointState topic.")
    joints: tuple[str, ...] = parameter(
        (),
        "Joint names, in the order that the arm's controller expects. Default: from base to tip.",
        str,
    )
    max_velocity: tuple[float, ...] = parameter(
        (),
        "Lowers the URDF's velocity limits: one value, or one per joint.",
        float,
        low=1e-4,
        high=100,
    )
    max_acceleration: tuple[float, ...] = parameter(
        (4.0,),
        "Acceleration limit: one value, or one per joint (rad/s² or m/s²).",
        low=1e-2,
        high=1e3,
    )
    max_jerk: tuple[float, ...] = parameter(
        (80.0,), "Jerk limit: one value, or one per joint (rad/s³ or m/s³).", low=1e-1, high=1e6
    )
    max_gap: tuple[float, ...] = parameter(
        (),
        "Following error that is a fault: how far a joint may be from every command of the last "
        "0.3 s. One value, or one per joint. A fifth of it is allowed for backlash and sag. "
        "Default: 0.1 rad or 0.03 m.",
        float,
        low=1e-4,
        high=100,
    )
    joint_states_timeout: float = parameter(
        0.5,
        "Time without joint states that is a fault (s). The arm brakes sooner, after "
        "control.timeout.",
        low=0.01,
        high=5,
    )


@dataclass(frozen=True)
class ArmSettings:
    output: str = parameter(
        "joint_position",
        "Kind of command that is sent to the arm's controller.",
        choices=tuple(_COMMAND_TOPICS),
    )
    topic: str = parameter("", "Topic for the commands. Default: the usual one for arm.output.")
    rate: float = parameter(1000.0, "Rate of the commands (Hz).", low=100, high=1000)
    lookahead: float = parameter(
        0.024,
        "For joint_trajectory: how long a message may take to reach the controller (s). The arm "
        "reacts that much later.",
        low=0.004,
        high=0.2,
    )
    priority: int = parameter(
        0,
        "Real-time (SCHED_FIFO) priority of trajectory_generator. 0: normal scheduling.",
        low=0,
        high=99,
    )
    cpu: int = parameter(
        -1, "CPU core to pin trajectory_generator to. -1: any core.", low=-1, high=4095
    )

    @property
    def command_topic(self) -> str:
        return self.topic or _COMMAND_TOPICS[self.output]
