"""Reading the joints of a URDF, with messages that say what is wrong with it.

Pinocchio computes the kinematics. When its parser fails, the exception gives no cause, so the
joints are checked here first, and their limits are read on the way.
"""

import math
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from pbvs_ros.config.files import parse_xml
from pbvs_ros.errors import InputError

_MAX_LINKS = 1000


@dataclass(frozen=True)
class Joint:
    """A limit that the URDF leaves out is infinite. `mimic` is (leader, multiplier, offset)."""

    name: str
    kind: str
    parent: str
    lower: float
    upper: float
    velocity: float
    acceleration: float
    jerk: float
    mimic: tuple[str, float, float] | None


class Urdf:
    """A robot's links, and the joint above each."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self._root = parse_xml(text, source)
        self.links = [link.get("name", "") for link in self._root.findall("link")]
        if self._root.tag != "robot" or not self.links:
            raise InputError(f"{source}: has no <robot> with links. Give a URDF file.")
        if len(self.links) > _MAX_LINKS:
            raise InputError(f"{source}: has {len(self.links)} links. Give at most {_MAX_LINKS}.")
        self.name = self._root.get("name", "")
        self.above: dict[str, Joint] = {}
        for element in self._root.findall("joint"):
            child = self._link(element, "child")
            if child in self.above:
                raise InputError(f'{source}: link "{child}" has two parents. A URDF is a tree.')
            self.above[child] = self._joint(element)
        roots = [link for link in self.links if link not in self.above]
        if len(roots) != 1 or len(set(self.links)) < len(self.links):
            raise InputError(f"{source}: the links do not form one tree. Check their joints.")

    def element(self, link: str) -> Element:
        return self._root.findall("link")[self.links.index(link)]

    def materials(self) -> list[Element]:
        return list(self._root.iter("material"))

    def path(self, link: str) -> list[Joint]:
        """The movable joints from the root to `link`."""
        joints: list[Joint] = []
        while link in self.above:
            joints.insert(0, self.above[link])
            link = joints[0].parent
            if len(joints) > len(self.above):
                raise InputError(f'{self.source}: link "{link}" is in a loop. A URDF is a tree.')
        return [joint for joint in joints if joint.kind != "fixed"]

    def skeleton(self) -> str:
        """The URDF with only its kinematics, so that meshes, inertias and plugins cannot fail."""
        robot = Element("robot", name="arm")
        robot.extend([Element("link", name=link) for link in self.links])
        for element in self._root.findall("joint"):
            joint = Element("joint", element.attrib)
            joint.extend([e for e in element if e.tag in ("parent", "child", "origin", "axis")])
            joint.append(Element("limit", lower="-1", upper="1", effort="1", velocity="1"))
            robot.append(joint)
        return ElementTree.tostring(robot, encoding="unicode")

    def _link(self, joint: Element, role: str) -> str:
        element = joint.find(role)
        link = "" if element is None else element.get("link", "")
        if link not in self.links:
            raise InputError(
                f'{self.source}: the {role} "{link}" of joint "{joint.get("name")}" is not a link.'
            )
        return link

    def _joint(self, element: Element) -> Joint:
        name, kind = element.get("name", ""), element.get("type", "")

        def numbers(tag: str, attribute: str, *default: float) -> list[float]:
            child = element.find(tag)
            text = None if child is None else child.get(attribute)
            try:
                values = list(default) if text is None else [float(word) for word in text.split()]
            except ValueError:
                values = []
            if len(values) != len(default) or any(math.isnan(value) for value in values):
                raise InputError(
                    f'{self.source}: {tag} {attribute}="{text}" of joint "{name}" must be '
                    f"{len(default)} number(s)."
                )
            return values

        for tag, attribute in (("origin", "xyz"), ("origin", "rpy"), ("axis", "xyz")):
            numbers(tag, attribute, 0, 0, 0)
        lower, upper = numbers("limit", "lower", 0) + numbers("limit", "upper", 0)
        if kind == "continuous":
            lower, upper = -math.inf, math.inf
        soft = [
            numbers("safety_controller", f"soft_{end}_limit", 0)[0] for end in ("lower", "upper")
        ]
        if max(lower, soft[0]) < min(upper, soft[1]):
            lower, upper = max(lower, soft[0]), min(upper, soft[1])
        rates = (numbers("limit", rate, 0)[0] for rate in ("velocity", "acceleration", "jerk"))
        velocity, acceleration, jerk = (rate if rate > 0 else math.inf for rate in rates)
        mimic = None
        if (leader := element.find("mimic")) is not None:
            multiplier, offset = numbers("mimic", "multiplier", 1) + numbers("mimic", "offset", 0)
            mimic = leader.get("joint", ""), multiplier, offset
        parent = self._link(element, "parent")
        return Joint(name, kind, parent, lower, upper, velocity, acceleration, jerk, mimic)
