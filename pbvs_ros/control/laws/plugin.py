"""Another package's servo law, behind checks that keep it from doing harm."""

import math
from pathlib import Path

import numpy as np

from pbvs_ros.config.files import read_yaml
from pbvs_ros.config.groups.servoing import AXES, ControlSettings
from pbvs_ros.config.plugins import (
    SERVO_LAWS,
    PluginError,
    call_plugin,
    finite_numbers,
    load_plugin,
)
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.law import ServoLaw, servo_twist, straight_twist
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_WEIGHTS = np.repeat([1.0, 0.4], 3)  # metres that a metre and a radian count as
_ABSURD, _SLIGHT = 100.0, 0.01  # times the error, and metres more, from which a twist is nonsense
_OPPOSITE = -0.7  # cosine to our own laws' twists, below which a twist is no way round
_NUDGE = 0.001  # metres or radians by which a trial pose is off its goal


class PluginLaw(ServoLaw):
    """Raises a `PluginError` in place of whatever goes wrong in the plugin.

    Its twist is scaled down to the size of our own laws', so it cannot raise the gain above what
    the cell has been found to bear. It is tried on each axis before it is used.
    """

    def __init__(self, settings: ControlSettings, target: Target) -> None:
        file = settings.law_settings
        super().__init__(target, read_yaml(Path(file)) if file else {})
        self.name = name = f'the servo law "{settings.law}"'
        law = call_plugin(name, load_plugin(SERVO_LAWS, settings.law, name), target, self.settings)
        if not isinstance(law, ServoLaw):
            raise PluginError(f"{name} is not a ServoLaw. Derive its class from that.")
        self._law = law
        self._try_each_axis()

    def twist(self, camera_M_target: Array, camera_M_goal: Array) -> Array:
        poses = camera_M_target, camera_M_goal
        result = call_plugin(self.name, self._law.twist, poses[0].copy(), poses[1].copy())
        if (twist := finite_numbers(self.name, result)).shape != (6,):
            raise PluginError(f"{self.name} gave an array of shape {twist.shape}, not six numbers")
        ours = servo_twist(*poses, self.target.centre, 1.0), straight_twist(*poses, 1.0)
        size, error = _size(twist), max(map(_size, ours))
        if size > _ABSURD * error + _SLIGHT:
            raise PluginError(f"{self.name} gave a twist that is far larger than the error")
        if min(size, error) > _SLIGHT and max(_cosine(twist, own) for own in ours) < _OPPOSITE:
            raise PluginError(f"{self.name} gave a twist that leads straight away from the goal")
        return twist * (error / size) if size > error else twist

    def _try_each_axis(self) -> None:
        """A camera that is just off its goal must be sent back. That catches a wrong sign."""
        radius = float(np.abs(self.target.points - self.target.centre).max())
        goal = se3.pose(np.array([0.0, 0.0, max(5 * radius, 0.3)]) - self.target.centre)
        for step in _NUDGE * np.vstack([np.eye(6), -np.eye(6)]):
            if not self.twist(se3.plus(np.eye(4), step) @ goal, goal) @ step > 0:
                raise PluginError(
                    f"{self.name} does not reduce an error in {AXES[np.abs(step).argmax()]}. It "
                    "must give the camera's twist [v, ω], in the camera's own frame."
                )


def _size(twist: Array) -> float:
    return math.hypot(*(_WEIGHTS * twist).tolist())


def _cosine(a: Array, b: Array) -> float:
    return float((_WEIGHTS * a) @ (_WEIGHTS * b)) / (_size(a) * _size(b) + 1e-12)
