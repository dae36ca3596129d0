"""Constraints that other packages add, and the file of `guard.constraints` that lists them."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from pbvs_ros.config.files import errors_in, read_yaml
from pbvs_ros.config.plugins import CONSTRAINTS, call_plugin, load_plugin
from pbvs_ros.config.schema import check_keys
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain


class ArmState:
    """The arm at one posture. `joints` are in the order of its commands."""

    def __init__(self, chain: Chain, joints: Array) -> None:
        self.joints, self._chain = joints.copy(), chain

    def pose(self, link: str = "") -> Array:
        """`base_M_link` of a link that the arm's joints place; by default the tip's."""
        if link and link not in self._chain.depths:
            hint = suggestion(link, self._chain.depths)
            raise InputError(f'"{link}" is not a link of the arm. {hint}')
        return self._chain.pose(self.joints, link)


class CustomConstraint(ABC):
    """A plugin that keeps the arm out of some postures, by a barrier function `h(q) ≥ 0`.

    It gives only distances. The generator finds their gradients, slows the arm as one nears zero,
    and lets it slide along there. So a constraint can forbid motion, but never ask for any.
    """

    def __init__(self, settings: dict[str, Any]) -> None:
        """`settings` is its entry in the file, without the `kind`."""
        self.settings = settings

    @abstractmethod
    def distances(self, arm: ArmState) -> ArrayLike:
        """How far the arm is from each thing that it must keep clear of, in metres.

        They must depend smoothly on the posture and on nothing else, and always be as many.
        """


def read_constraints(cell: Cell) -> list[tuple[str, CustomConstraint]]:
    """Those of the cell's file, each with its kind."""
    if not cell.guard.constraints:
        return []
    content = read_yaml(path := Path(cell.guard.constraints))
    with errors_in(path):
        check_keys(content, ("constraints",), "a file of constraints")
        if not isinstance(entries := content.get("constraints"), list):
            raise InputError("constraints must be a list. Begin each with a dash.")
        return [_create(entry) for entry in entries]


def _create(entry: Any) -> tuple[str, CustomConstraint]:
    if not (isinstance(entry, dict) and isinstance(kind := entry.get("kind"), str)):
        raise InputError("a constraint has no kind. Write it as {kind: NAME}, with its settings.")
    what, settings = f'the constraint "{kind}"', {k: v for k, v in entry.items() if k != "kind"}
    constraint = call_plugin(what, load_plugin(CONSTRAINTS, kind, what), settings)
    if not isinstance(constraint, CustomConstraint):
        raise InputError(f"{what} is not a CustomConstraint. Derive its class from that.")
    return kind, constraint
