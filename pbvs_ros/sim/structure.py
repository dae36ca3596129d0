"""What lies between an arm's encoders and its camera: backlash, and parts that ring."""

import cmath
import math

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.sim.scenario import Mechanics

_SLIDE = 0.2  # metres of a prismatic joint's flaws for a radian of a revolute one's
_BENDING = 11.0  # m·r/I, in radians a metre, of a small camera on a 7 cm bracket


class _Spring:
    """`ẅ + 2ζω ẇ + ω² w = −ü`, solved exactly while the base's velocity `u̇` is constant."""

    def __init__(self, frequency: float, damping: float, size: int) -> None:
        self._pole = math.tau * frequency * complex(-damping, math.sqrt(1 - damping**2))
        self._phasor = np.zeros(size, complex)

    def advance(self, kick: Array, interval: float) -> None:
        """`kick` is the change of the base's velocity as the interval begins."""
        self._phasor = (self._phasor - kick) * cmath.exp(self._pole * interval)

    def deflection(self, ahead: float) -> Array:
        return (self._phasor * cmath.exp(self._pole * ahead)).imag / self._pole.imag


class Structure:
    """Follows the motors, and says where the links and the camera's bracket really are."""

    def __init__(self, chain: Chain, flaws: Mechanics, mount: Array, motors: Array) -> None:
        self._chain, self._mount = chain, mount[:3, 3]
        scale = np.where(chain.is_angular, 1.0, _SLIDE)
        self._play, self._step = flaws.backlash * scale / 2, flaws.encoder_step * scale
        self._offsets = flaws.joint_offset * scale * (-1.0) ** np.arange(len(motors))
        self._links = self._bracket = None
        if flaws.link_ringing:
            self._links = _Spring(flaws.link_ringing, flaws.damping, len(motors))
        if flaws.mount_ringing:
            self._bracket = _Spring(flaws.mount_ringing, flaws.damping, 3)
            self._bending = _BENDING * se3.skew(self._mount / np.linalg.norm(self._mount))
        self._has_steps = bool(flaws.encoder_step)
        self._is_rigid = not (flaws.backlash or self._links or self._bracket)
        self.place(motors)

    def place(self, motors: Array) -> None:
        self._shafts, self._speeds = motors, np.zeros(len(motors))
        self._camera = se3.transform(self._chain.pose(motors), self._mount)
        self._camera_speed = np.zeros(3)

    def quantised(self, positions: Array) -> Array:
        return np.round(positions / self._step) * self._step if self._has_steps else positions

    def advance(self, motors: Array, interval: float) -> None:
        if self._is_rigid or interval < 1e-6:
            return
        shafts = np.minimum(np.maximum(self._shafts, motors - self._play), motors + self._play)
        speeds = (shafts - self._shafts) / interval
        if self._links:
            self._links.advance(speeds - self._speeds, interval)
        if self._bracket:
            tip = self._chain.pose(shafts)
            camera = tip[:3, :3] @ self._mount + tip[:3, 3]
            speed = (camera - self._camera) / interval
            kick = self._bending @ ((speed - self._camera_speed) @ tip[:3, :3])
            self._bracket.advance(kick, interval)
            self._camera, self._camera_speed = camera, speed
        self._shafts, self._speeds = shafts, speeds

    def links(self, motors: Array, speeds: Array, ahead: float) -> Array:
        """The true joint angles a moment `ahead`, given the motors' present state."""
        if self._is_rigid:
            return motors + ahead * speeds + self._offsets
        links = self._shafts + ahead * self._speeds + self._offsets
        return links + self._links.deflection(ahead) if self._links else links

    def bent(self, tip_M_camera: Array, ahead: float) -> Array:
        if self._bracket is None:
            return tip_M_camera
        return se3.compose(se3.exp_rotation(self._bracket.deflection(ahead)), 0.0) @ tip_M_camera
