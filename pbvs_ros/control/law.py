"""Servo laws: their interface, and the equations of ours."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


class ServoLaw(ABC):
    """Chooses the camera's path to its goal. A plugin is a class of this kind.

    A law gives only the direction. The gain, the prediction of a moving target, the speed limits
    and keeping the target in view are added afterwards, in the same way for every law.
    """

    def __init__(self, target: Target, settings: dict[str, Any]) -> None:
        """`settings` is the content of the file `control.law_settings`."""
        self.target, self.settings = target, settings

    @abstractmethod
    def twist(self, camera_M_target: Array, camera_M_goal: Array) -> Array:
        """The camera's twist `[v, ω]`, in its own frame, that would remove the error in a second.

        The poses are where the target is, and where it should be.
        """


def servo_twist(camera_M_target: Array, camera_M_goal: Array, centre: Array, gain: float) -> Array:
    """The camera's twist, in its own frame, that makes the error decay at the rate `gain`.

    The error is `(c − c*, θu)`: where the target's `centre` is in the camera, less where it should
    be, and the angle-axis of `R R*ᵀ`. Since `ċ = −v + c × ω`,

        ω = λ θu,    v = λ (c − c*) + c × ω.

    The centre then moves on a straight line in the image, which keeps it in view, and the camera
    turns about one fixed axis. Nothing is singular, up to and including a half turn.
    """
    x, y, z = se3.transform(camera_M_target, centre).tolist()
    gx, gy, gz = se3.transform(camera_M_goal, centre).tolist()
    a, b, c = se3.minus(camera_M_target, camera_M_goal).tolist()[3:]
    linear = x - gx + y * c - z * b, y - gy + z * a - x * c, z - gz + x * b - y * a
    return gain * np.array((*linear, a, b, c))


def straight_twist(camera_M_target: Array, camera_M_goal: Array, gain: float) -> Array:
    """The twist that drives the camera's pose in a fixed frame, such as its first, to the wanted.

    The error is `(t − t*, θu)` in that frame. Whichever frame it is, the twist in the camera's own
    axes is `λ (t, θu)` of the wanted pose as seen from the camera, and the camera moves straight.
    """
    return gain * se3.minus(camera_M_target @ se3.inverse(camera_M_goal), np.eye(4))
