"""Which nodes make up a cell: the one description behind `pbvs up` and the launch files."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from pbvs_ros.config.cell import cell_text, held_cell
from pbvs_ros.config.files import write_text
from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.config.names import resolve_topic
from pbvs_ros.config.obstacle_file import read_obstacles
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target, cell_targets
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.estimation import Setup
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.motion.custom_constraint import read_constraints
from pbvs_ros.nodes.bringup.transport import transport_environment
from pbvs_ros.supervision.controller import Controller

PARTS = ("generator", "controller", "estimation", "simulator")
CELL = PARTS[:3]
RESPAWN_DELAY = 2.0  # seconds; with the start-up, longer than a loss that is resumed


@dataclass(frozen=True)
class NodeSpec:
    executable: str
    name: str
    namespace: str
    parameter_file: Path
    overrides: tuple[str, ...] = ()  # each as name:=value
    has_images: bool = False

    @property
    def parameter_arguments(self) -> list[str]:
        flags = [word for override in self.overrides for word in ("-p", override)]
        return ["--params-file", str(self.parameter_file), *flags]

    @property
    def is_required(self) -> bool:
        """Whether the cell ends with this node. Any other is started again."""
        return self.executable in ("trajectory_generator", "velocity_watchdog", "simulated_cell")

    @property
    def environment(self) -> dict[str, str]:
        return transport_environment(self.has_images)


def read_parts(text: str) -> list[str]:
    """The parts that a user lists with commas."""
    parts = [part.strip() for part in text.split(",")]
    for part in parts:
        if part not in PARTS:
            raise InputError(f'"{part}" is not a part of a cell. {suggestion(part, PARTS)}')
    return parts


def lay_out(
    cell: Cell, namespace: str, folder: Path, parts: Collection[str] = CELL
) -> list[NodeSpec]:
    """Check the files that `cell` names, and list its nodes in the order in which to stop them.

    The nodes get one merged parameter file in `folder`, with absolute paths and strict types,
    since ROS's parser refuses such harmless things as `[0, 0, 0.35]`.
    """
    if cell.guard.obstacles:
        read_obstacles(Path(cell.guard.obstacles))
    if "generator" in parts:
        read_constraints(cell)
    if cell.has_arm and cell.robot.urdf:
        chain = load_chain(cell)
        if "generator" in parts and (cell.guard.obstacles or cell.robot.srdf):
            Surroundings(chain, cell)
    write_text(file := folder / "cell.yaml", cell_text(cell))
    nodes = []
    if "generator" in parts and cell.has_arm:
        nodes.append(NodeSpec("trajectory_generator", "trajectory_generator", namespace, file))
        if cell.arm.output == "joint_velocity":
            nodes.append(NodeSpec("velocity_watchdog", "velocity_watchdog", namespace, file))
    if "controller" in parts:
        Controller(cell, cell_target(cell)).start_with(starting_goal(cell))
        nodes.append(NodeSpec("pbvs_controller", "pbvs_controller", namespace, file))
    if "estimation" in parts:
        nodes += _estimation(cell, namespace, file)
        if cell.held.target:
            write_text(folder / "held.yaml", cell_text(held := held_cell(cell, namespace)))
            nodes += _estimation(held, resolve_topic("held", namespace), folder / "held.yaml")
    if "simulator" in parts:
        nodes.append(NodeSpec("simulated_cell", "simulated_cell", namespace, file, has_images=True))
    return nodes


def _estimation(cell: Cell, namespace: str, file: Path) -> list[NodeSpec]:
    observers = [Observer(Setup(target, cell)) for target in cell_targets(cell)]
    reads = any(observer.estimator.needs_images for observer in observers)
    reads = reads or any(camera.depth_topic for camera in cell.camera.values())
    nodes = [NodeSpec("pose_estimator", "pose_estimator", namespace, file, has_images=reads)]
    has_cameras = not all(isinstance(observer.target, DetectedTarget) for observer in observers)
    for index, camera in enumerate(cell.cameras if has_cameras else ()):
        Intrinsics(cell, camera)
        name = f"feature_extractor_{camera}" if index else "feature_extractor"
        overrides = (f'extractor.camera:="{camera}"',)
        nodes.append(NodeSpec("feature_extractor", name, namespace, file, overrides, True))
    return nodes
