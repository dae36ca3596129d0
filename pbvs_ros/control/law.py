"""The position-based servo law."""

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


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
