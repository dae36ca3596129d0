"""What `replay.launch.py` asks of `ros2 bag play`."""

import math
from contextlib import closing
from pathlib import Path

from pbvs_ros.config.names import input_topics, resolve_topic
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target, cell_targets
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.recording.bags.reader import BagReader, is_bag
from pbvs_ros.recording.bundle import CELL_FILE
from pbvs_ros.recording.source import check_readable

_STORAGE = (".mcap", ".db3")
_CLOCK_RATE = 200  # Hz
_DISCOVERY = 2  # seconds for the nodes to find the player's publishers


def recorded_config(bag: Path) -> Path:
    """The settings that pbvs saved with a recording."""
    check_readable(bag)
    config = (bag if bag.is_dir() else bag.parent) / CELL_FILE
    if not config.is_file():
        raise InputError(f"{bag}: has no {CELL_FILE} of its own. Give config:=FILE.")
    return config


def play_command(cell: Cell, namespace: str, bag: Path, rate: str, loops: bool) -> list[str]:
    """It plays only what the target is estimated from, so never a command to the arm."""
    command = ["ros2", "bag", "play", str(_playable(bag).absolute())]
    _check_input(cell, namespace, bag)
    command += ["--clock", str(_CLOCK_RATE), "--delay", str(_DISCOVERY), "--rate", _rate(rate)]
    return [*command, *["--loop"] * loops, "--topics", *played_topics(cell, namespace)]


def played_topics(cell: Cell, namespace: str) -> list[str]:
    """Those of a bag from which the target is estimated."""
    detected = (target for target in cell_targets(cell) if isinstance(target, DetectedTarget))
    topics = [resolve_topic(target.topic, namespace) for target in detected]
    return list(dict.fromkeys([*input_topics(cell, namespace), *topics]))


def _playable(bag: Path) -> Path:
    """A killed recorder leaves no metadata. rosbag2 then opens the file, not its folder."""
    check_readable(bag)
    if not is_bag(bag):
        raise InputError(f"{bag}: is not a bag. For images or a video, use `pbvs replay`.")
    if (bag / "metadata.yaml").is_file():
        return bag
    files = [f for f in (bag.iterdir() if bag.is_dir() else [bag]) if f.suffix in _STORAGE]
    if len(files) != 1:
        raise InputError(
            f"{bag}: is not a rosbag2 with a metadata.yaml, so `ros2 bag play` cannot open it. "
            "Use `pbvs replay`, which also reads ROS 1 bags and damaged ones."
        )
    return files[0]


def _check_input(cell: Cell, namespace: str, bag: Path) -> None:
    """`ros2 bag play` says nothing of a topic that the bag lacks."""
    target, camera = cell_target(cell), cell.camera[cell.cameras[0]]
    name = target.topic if isinstance(target, DetectedTarget) else camera.image_topic
    with closing(BagReader(bag)) as reader:
        recorded = [topic for topic, count in reader.counts.items() if count]
    if (topic := resolve_topic(name, namespace)) not in recorded:
        hint = suggestion(topic, recorded)
        raise InputError(f"{bag}: has no messages on {topic}, which {cell.source} needs. {hint}")


def _rate(text: str) -> str:
    try:
        if 0 < float(text) < math.inf:
            return text
    except ValueError:
        pass
    raise InputError(f'rate is "{text}". Give a positive number, such as 0.5 for half speed.')
