"""Installing the example plugins, and some that go wrong, as pip would."""

import sys

import numpy as np

from pbvs_ros.control.law import ServoLaw, servo_twist
from pbvs_ros.motion.custom_constraint import CustomConstraint
from pbvs_ros.vision.custom_target import CustomTarget
from support.cells import ROOT
from support.scenes import SQUARE

EXAMPLES = ROOT / "examples/plugins"
_FAULTY = """
[pbvs_ros.servo_laws]
faulty = support.plugins:FaultyLaw
missing = support.plugins:Missing
[pbvs_ros.constraints]
faulty = support.plugins:FaultyConstraint
[pbvs_ros.target_kinds]
faulty = support.plugins:FaultyTarget
"""


def install(folder):
    """Returns the folders that must be on the path."""
    project = (EXAMPLES / "pyproject.toml").read_text()
    entries = project[project.index("[project.entry-points") :]
    entries = entries.replace("project.entry-points.", "").replace('"', "")
    for name, text in {"examples": entries, "faulty": _FAULTY}.items():
        (info := folder / f"{name}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(text)
    return [folder, EXAMPLES]


class Fault:
    """Each faulty plugin works until a test replaces `spoil`, which gets its good result."""

    spoil = staticmethod(lambda result: result)


RAISING = {"raised ZeroDivisionError": lambda _: 1 / 0, "raised SystemExit": sys.exit}
NOT_NUMBERS = {"not finite": lambda x: x * np.nan, "gave NoneType": lambda _: None}


class FaultyLaw(ServoLaw):
    def twist(self, camera_M_target, camera_M_goal):
        return Fault.spoil(servo_twist(camera_M_target, camera_M_goal, self.target.centre, 1.0))


class FaultyConstraint(CustomConstraint):
    def distances(self, arm):
        return Fault.spoil(arm.pose()[2:3, 3] - self.settings.get("floor", -1.0))


class FaultyTarget(CustomTarget):
    @classmethod
    def read(cls, content, folder):
        return cls(Fault.spoil(SQUARE))

    def find(self, image, camera, expected):
        return Fault.spoil(None)
