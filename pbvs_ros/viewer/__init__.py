"""The view in the browser. It draws snapshots of a cell, and knows nothing of ROS."""

from enum import Enum, auto
from importlib.util import find_spec

from pbvs_ros.errors import JobError

REQUIREMENT = "viser>=1.1,<1.2"


class Rights(Enum):
    """What a live page may do besides watching."""

    STOP = auto()
    STOP_AND_START = auto()


def require_viser() -> None:
    """Call this before any other module of this folder is imported."""
    if find_spec("viser") is None:
        raise JobError(
            f'--view needs viser, which is not installed. Run: pip install "{REQUIREMENT}"'
        )
