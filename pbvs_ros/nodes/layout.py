"""Which nodes make up a cell: the one description behind `pbvs up` and the launch files."""

from dataclasses import dataclass
from pathlib import Path

from pbvs_ros.config.cell import cell_text, held_cell, resolve_topic
from pbvs_ros.config.files import write_text
from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.estimation import Setup
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.motion.chain import load_chain


@dataclass(frozen=True)
class NodeSpec:
    executable: str
    name: str
    namespace: str
    parameter_file: Path
    overrides: tuple[str, ...] = ()  # each as name:=value

    @property
    def parameter_arguments(self) -> list[str]:
        flags = [word for override in self.overrides for word in ("-p", override)]
        return ["--params-file", str(self.parameter_file), *flags]


def lay_out(cell: Cell, namespace: str, folder: Path, simulated: bool = False) -> list[NodeSpec]:
    """Check the files that `cell` names, and list its nodes in the order in which to stop them.

    The nodes get one merged parameter file in `folder`, with absolute paths and strict types,
    since ROS's parser refuses such harmless things as `[0, 0, 0.35]`.
    """
    starting_goal(cell.goal)
    for camera in cell.cameras:
        Intrinsics(cell, camera)
    if cell.has_arm and cell.robot.urdf:
        load_chain(cell)
    file = folder / "cell.yaml"
    names = ["trajectory_generator"] * cell.has_arm + ["pbvs_controller"]
    nodes = [NodeSpec(name, name, namespace, file) for name in names]
    nodes += _perception(cell, namespace, file)
    if cell.held.target:
        held = held_cell(cell, namespace)
        nodes += _perception(held, resolve_topic("held", namespace), folder / "held.yaml")
    return nodes + [NodeSpec("simulated_cell", "simulated_cell", namespace, file)] * simulated


def _perception(cell: Cell, namespace: str, file: Path) -> list[NodeSpec]:
    Observer(Setup(cell_target(cell), cell))
    write_text(file, cell_text(cell))
    nodes = [NodeSpec("pose_estimator", "pose_estimator", namespace, file)]
    for index, camera in enumerate(cell.cameras):
        name = f"feature_extractor_{camera}" if index else "feature_extractor"
        overrides = (f'extractor.camera:="{camera}"',)
        nodes.append(NodeSpec("feature_extractor", name, namespace, file, overrides))
    return nodes
