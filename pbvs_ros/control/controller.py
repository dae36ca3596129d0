"""The controller's states, and its one twist for each estimate."""

from collections import deque
from enum import Enum

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target import Target
from pbvs_ros.control.convergence import Convergence
from pbvs_ros.control.law import servo_twist, straight_twist
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.cycle import Cycle

_GRASP_LIFE = 1.0  # seconds for which an unseen held object is trusted to stay in the gripper
_TEACH_SPAN = 0.5  # seconds of views that a taught goal averages
_TEACH_SPREAD = (0.002, 0.01)  # views further than this from the newest are of another pose


class State(str, Enum):
    IDLE = "idle"
    SEARCHING = "searching"
    SERVOING = "servoing"
    CONVERGED = "converged"
    LOST = "lost"
    FAULT = "fault"


class Controller:
    """`is_enabled` says whether the arm may move; `reason`, why it is not being servoed."""

    def __init__(self, cell: Cell, target: Target) -> None:
        self.settings, self._cell = cell.control, cell
        self.grasp: Estimate | None = None  # the held object in the tip frame
        is_model_free = cell.estimator.lower() == "epipolar_pf"
        is_auto_straight = cell.control.law == "auto" and (is_model_free or not cell.steers_camera)
        self._goes_straight = cell.control.law == "initial_frame" or is_auto_straight
        self.state, self.reason, self.is_enabled = State.IDLE, "not enabled", False
        self.camera_M_goal: Array | None = None
        self.error: Array | None = None  # the target's pose in the camera, `se3.minus` the goal
        self.base_M_camera = np.eye(4)
        self.cycle = Cycle()
        self._target = target
        self._convergence = Convergence()
        self._views: deque[tuple[float, Array]] = deque(maxlen=100)
        self._complaint = ""

    def set_goal(self, camera_M_goal: Array) -> None:
        """Aim for this pose of the target in the camera. A bad goal leaves the old one."""
        if not np.isfinite(camera_M_goal).all() or np.abs(camera_M_goal).max() > 100:
            raise InputError("the goal is not finite, or is over 100 m away")
        depths = se3.transform(camera_M_goal, self._target.points)[:, 2]
        if self._cell.steers_camera and depths.min() <= 0:
            raise InputError("the goal puts the target behind the camera")
        self.camera_M_goal = camera_M_goal

    def enable(self) -> None:
        if self.camera_M_goal is None:
            raise Unavailable("there is no goal: configure goal.xyz, publish one, or call teach")
        if not self.is_enabled:
            self._enter(State.SEARCHING, "the target has not been seen", enabled=True)

    def disable(self) -> None:
        self._enter(State.IDLE, "not enabled", enabled=False)

    def fail(self, reason: str) -> None:
        """Stop until the next `enable`."""
        if self.is_enabled:
            self._enter(State.FAULT, reason, enabled=False)

    def hold(self, grasp: Estimate) -> None:
        """Take an estimate of the held object, whose frame is then steered as a camera would be."""
        if np.isfinite(grasp.base_M_target).all():
            self.grasp = grasp

    def pass_over(self, reason: str) -> None:
        """Note why an estimate could not be used. If that lasts, the target counts as lost."""
        self._complaint = reason

    def present_view(self, now: float) -> Array:
        """The target in the camera, averaged over the last moments in which it stood still."""
        if not self._views or self.cycle.is_overdue(now, self.settings.timeout):
            raise Unavailable(self._complaint or "the target is not in view")
        newest = self._views[-1][1]
        steps = [
            se3.minus(view, newest) for stamp, view in self._views if now - stamp < _TEACH_SPAN
        ]
        close = [step for step in steps if np.less(se3.magnitudes(step), _TEACH_SPREAD).all()]
        return se3.plus(newest, np.mean(close or [np.zeros(6)], axis=0))

    def update(
        self, estimate: Estimate, now: float, base_M_tip: Array, tip_M_camera: Array
    ) -> Array | None:
        """The tip's twist, in its own frame. None if the estimate is not to be acted on."""
        self._complaint = self._judge(estimate, now)
        if self._complaint:
            return None
        if self.grasp:
            tip_M_camera = self.grasp.base_M_target
        self.watch(now)
        self.cycle.tick(now)
        self.base_M_camera = base_M_tip @ tip_M_camera
        camera_M_target = se3.inverse(self.base_M_camera) @ estimate.pose_at(now)
        self._views.append((now, camera_M_target))
        if self.camera_M_goal is None:
            return None
        self.error = se3.minus(camera_M_target, self.camera_M_goal)
        if not self.is_enabled:
            return None
        settings = self.settings
        is_reached = self._convergence.update(now, self.error, settings)
        self.state, self.reason = State.CONVERGED if is_reached else State.SERVOING, ""
        limits = settings.max_linear_speed, settings.max_angular_speed
        if self._goes_straight:
            twist = straight_twist(camera_M_target, self.camera_M_goal, settings.gain)
        else:
            twist = servo_twist(
                camera_M_target, self.camera_M_goal, self._target.centre, settings.gain
            )
        return se3.saturate(se3.adjoint(tip_M_camera) @ se3.saturate(twist, *limits), *limits)

    def watch(self, now: float) -> None:
        """Notice that estimates have stopped. Call it often."""
        if not self.is_enabled or not self.cycle.is_overdue(now, self.settings.timeout):
            return
        if self.state is State.SEARCHING:
            self.reason = self._complaint or "the target has not been seen"
            return
        cause = self._complaint or "the target is not in view"
        if 0 <= now - self.cycle.last <= self.settings.resume_within:
            self._enter(State.LOST, cause, enabled=True)
        else:
            self._enter(State.LOST, f"{cause}, for too long: enable again", enabled=False)

    def _judge(self, estimate: Estimate, now: float) -> str:
        """Why the estimate cannot be used, or nothing."""
        if not (
            np.isfinite(estimate.base_M_target).all() and (np.abs(estimate.velocity) < 1e3).all()
        ):
            return "the estimate is not finite"
        if self._cell.held.target and not (
            self.grasp and abs(now - self.grasp.stamp) < _GRASP_LIFE
        ):
            return "the held object is not in view"
        age = now - estimate.stamp
        if age > self.settings.max_delay:
            return f"the estimate is {age:.2f} s old, over control.max_delay: check the stamps"
        if age < -0.1:
            return f"the estimate is stamped {-age:.2f} s in the future: check the camera's clock"
        return ""

    def _enter(self, state: State, reason: str, enabled: bool) -> None:
        self.state, self.reason, self.is_enabled = state, reason, enabled
        self._convergence.reset()
