"""The arm as rigid bodies, in the product-of-exponentials form.

Body 0 is the base, and body k is all that the chain's joint k is the last to move. At home, every
joint is at zero. Elsewhere body k has made the motion `exp(S₁θ₁) ⋯ exp(Sₖθₖ)` in the base frame.
"""

from itertools import pairwise

import numpy as np
import pinocchio

from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.kinematics.urdf import Joint

_POSTURES = 24  # of the joints outside the chain


class Bodies:
    """`joints` has a row for each joint: its screw S, then `c` and `C` of `θ = c + C q`."""

    def __init__(self, chain: Chain) -> None:
        self._urdf, self._base, self._path = chain.urdf, chain.base, chain.path
        self._model = model = pinocchio.buildModelFromXML(chain.urdf.skeleton())
        self._data = model.createData()
        full = pinocchio.computeJointJacobians(model, self._data, pinocchio.neutral(model))
        base_M_root = self._root_M(chain.base, pinocchio.neutral(model)).inverse()
        columns = [model.joints[model.getJointId(joint.name)].idx_v for joint in chain.path]
        screws = base_M_root.action @ full.reshape(6, -1)[:, columns]
        self.joints = np.ascontiguousarray(
            np.column_stack([screws.T, chain.offsets, chain.coupling])
        )
        self._known: dict[str, tuple[int, list[Array]]] = {}

    def locate(self, link: str) -> tuple[int, list[Array]]:
        """The link's body, and `base_M_link` at home. No link means the base.

        A link that other joints move too, such as a finger, has poses from all over their ranges.
        """
        link = link or self._base
        if link not in self._urdf.links:
            hint = suggestion(link, self._urdf.links)
            raise InputError(f'frame "{link}" is not a link of {self._urdf.source}. {hint}')
        if link not in self._known:
            above = set(self._urdf.path(link)) ^ set(self._urdf.path(self._base))
            others = sorted(above - set(self._path), key=lambda joint: joint.name)
            poses = [
                self._root_M(self._base, q).actInv(self._root_M(link, q)).homogeneous
                for q in self._postures(others)
            ]
            self._known[link] = len(above) - len(others), poses
        return self._known[link]

    def adjacent(self, shaped: set[str]) -> set[frozenset[str]]:
        """Each of these links with the next of them towards the root, across at most one joint."""
        pairs = set()
        for link in shaped:
            line = [link]
            while line[-1] in self._urdf.above:
                line.append(self._urdf.above[line[-1]].parent)
            pairs |= {frozenset(pair) for pair in pairwise(filter(shaped.__contains__, line))}
        return {pair for pair in pairs if np.ptp([self.locate(link)[0] for link in pair]) <= 1}

    def _postures(self, joints: list[Joint]) -> list[Array]:
        model, random = self._model, np.random.default_rng(0)
        if not joints:
            return [pinocchio.neutral(model)]
        by_name = {joint.name: joint for joint in self._urdf.above.values()}
        shares = {name: np.append([0, 1], random.random(_POSTURES - 2)) for name in by_name}
        steps = np.zeros((_POSTURES, model.nv))
        for joint in joints:
            slot = model.joints[model.getJointId(joint.name)]
            name, multiplier, offset = joint.mimic or (joint.name, 1.0, 0.0)
            leader = by_name.get(name, joint)
            low, high = (leader.lower, leader.upper) if slot.nq == 1 else (-np.pi, np.pi)
            values = np.interp(shares[leader.name], (0, 1), np.clip((low, high), -10, 10))
            steps[:, slot.idx_v] = multiplier * values + offset
        return [pinocchio.integrate(model, pinocchio.neutral(model), step) for step in steps]

    def _root_M(self, link: str, configuration: Array) -> pinocchio.SE3:
        pinocchio.forwardKinematics(self._model, self._data, configuration)
        frame = self._model.getFrameId(link, pinocchio.FrameType.BODY)
        return pinocchio.updateFramePlacement(self._model, self._data, frame).copy()
