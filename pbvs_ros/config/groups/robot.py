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
    urdf: str = parameter("", "URDF or xacro file. Default: description_topic.", is_path=True)
    xacro_arguments: tuple[str, ...] = parameter((), "For a xacro file, each as name:=value.", str)
    srdf: str = parameter(
        "",
        "SRDF file, whose disable_collisions pairs are not guarded. Default: this robot's own, if "
        "it is beside robot.urdf or in ../srdf.",
        is_path=True,
    )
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
        "value, or one per joint. A fifth of it is allowed for backlash and sag. Default: 0.1 rad "
        "or 0.03 m.",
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
    lookahead: float = parameter(
        0.024,
        "For joint_trajectory: how long a message may take to reach the controller (s). The arm "
        "reacts that much later.",
        low=0.004,
        high=0.2,
    )
    priority: int = parameter(0, "SCHED_FIFO priority of the generator. 0: none.", low=0, high=99)
    cpu: int = parameter(-1, "CPU to pin the generator to. -1: none.", low=-1, high=4095)

    @property
    def command_topic(self) -> str:
        return self.topic or _COMMAND_TOPICS[self.output]
