"""The controller's states, and its one twist for each estimate."""

import math
from collections import deque
from collections.abc import Callable
from enum import Enum

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.convergence import Convergence
from pbvs_ros.control.guards import LeapGuard, ProgressGuard
from pbvs_ros.control.servo import Servo
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.cycle import Cycle

_GRASP_LIFE = 1.0  # seconds for which an unseen held object is trusted to stay in the gripper
_SEARCH_LIFE = 30.0  # seconds for which an enabled arm waits for a first sight of the target
_LEAP_LIFE = 0.3  # seconds of refused poses after which a leap is a fault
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
    """`is_enabled` says whether the arm may move; `reason`, why it is not being servoed.

    "Camera" means the frame that holds the goal: the first camera, a held object or `goal.frame`.
    """

    def __init__(self, cell: Cell, target: Target) -> None:
        self.state, self.reason, self.is_enabled = State.IDLE, "not enabled", False
        self.camera_M_goal: Array | None = None
        self.error: Array | None = None  # the target's pose in the camera, `se3.minus` the goal
        self.grasp: Estimate | None = None  # the held object in the tip frame
        self.base_M_camera = np.eye(4)
        self.servo, self.cycle = Servo(cell, target), Cycle()
        self._cell, self._target = cell, target
        self._convergence = Convergence()
        self._leaps = LeapGuard(cell.guard, target)
        self._progress = ProgressGuard(cell.guard, target)
        self._views: deque[tuple[float, Array]] = deque(maxlen=100)
        self._complaint, self._leapt, self._searching = "", np.inf, np.inf

    def set_goal(self, camera_M_goal: Array) -> None:
        """Aim for this pose of the target in the camera. A bad goal leaves the old one."""
        self.check_goal(camera_M_goal)
        self.camera_M_goal = camera_M_goal
        self.servo.begin_move()
        self._progress.reset()

    def check_goal(self, camera_M_goal: Array) -> None:
        if not np.isfinite(camera_M_goal).all() or np.abs(camera_M_goal).max() > 100:
            raise InputError("the goal is not finite, or is over 100 m away")
        points = se3.transform(camera_M_goal, np.vstack([self._target.points, self._target.centre]))
        if self._cell.steers_camera and points[:, 2].min() <= 0:
            raise InputError("the goal puts the target behind the camera")
        if (
            self._cell.steers_camera
            and np.linalg.norm(points, axis=1).min() < self._cell.guard.min_distance
        ):
            raise InputError("the goal is nearer to the target than guard.min_distance")

    def start_with(self, camera_M_goal: Array | None) -> None:
        """Take the goal of the cell's files, if they have one."""
        try:
            if camera_M_goal is not None:
                self.set_goal(camera_M_goal)
        except InputError as error:
            raise InputError(f"{self._cell.source}: goal.xyz: {error}. Move the goal.") from None

    def set_camera(self, camera: Camera) -> None:
        """Learn the first camera's model. A change of it moves the estimate, and so is a fault."""
        if self.servo.camera and not camera.is_like(self.servo.camera):
            self.fail("the camera's calibration changed")
        self.servo.camera = camera

    def enable(self) -> None:
        if self.camera_M_goal is None:
            raise Unavailable("there is no goal: configure goal.xyz, publish one, or call teach")
        if not self.is_enabled:
            self._leaps.reset()
            self.servo.begin_move()
            self._leapt = self._searching = np.inf
            self._enter(State.SEARCHING, "the target has not been seen", enabled=True)

    def disable(self) -> None:
        self._enter(State.IDLE, "not enabled", enabled=False)

    def fail(self, reason: str) -> None:
        """Stop until the next `enable`."""
        if self.is_enabled:
            self._enter(State.FAULT, reason, enabled=False)

    def hold(self, grasp: Estimate) -> None:
        """Take an estimate of the held object, whose frame is then steered as a camera would be."""
        if _is_sane(grasp):
            self.grasp = grasp

    def pass_over(self, reason: str) -> None:
        """Note why an estimate could not be used. If that lasts, the target counts as lost."""
        self._complaint = reason

    def present_view(self, now: float) -> Array:
        """The target in the camera, averaged over the last moments in which it stood still."""
        if not self._views or self.cycle.is_overdue(now, self._cell.control.timeout):
            raise Unavailable(self._complaint or "the target is not in view")
        newest = self._views[-1][1]
        steps = [
            se3.minus(view, newest) for stamp, view in self._views if now - stamp < _TEACH_SPAN
        ]
        close = [step for step in steps if np.less(se3.magnitudes(step), _TEACH_SPREAD).all()]
        return se3.plus(newest, np.mean(close or [np.zeros(6)], axis=0))

    def update(
        self,
        estimate: Estimate,
        now: float,
        base_M_tip: Array,
        tip_M_camera: Array,
        send: Callable[[Array], None] | None = None,
    ) -> Array | None:
        """The tip's twist, in its own frame. None if the estimate is not to be acted on.

        `send` gets the twist at once, ahead of the slow judgement of progress. If that then finds
        a fault, the caller must follow the twist with a stop.
        """
        self.watch(now)
        self._complaint = self._judge(estimate, now) or self._judge_leap(estimate, now)
        if self._complaint:
            return None
        self.cycle.tick(now)
        tip_M_camera = self.grasp.base_M_target if self.grasp else tip_M_camera
        self.base_M_camera = base_M_tip @ tip_M_camera
        velocity, twist = self.servo.observe(estimate, self.cycle.period), None
        if self.is_enabled and (goal := self.camera_M_goal) is not None:
            twist = self.servo.twist(estimate, now, self.base_M_camera, goal, tip_M_camera)
            if send:
                send(twist)
        self._review(
            now, se3.plus(estimate.base_M_target, velocity * (now - estimate.stamp)), twist
        )
        return twist if self.is_enabled else None

    def watch(self, now: float) -> None:
        """Notice that estimates have stopped. Call it often."""
        settings = self._cell.control
        if not self.is_enabled or not self.cycle.is_overdue(now, settings.timeout):
            return
        if self.state is State.SEARCHING:
            self.reason = self._complaint or "the target has not been seen"
            self._searching = min(self._searching, now)
            if now - self._searching > _SEARCH_LIFE:
                self._enter(State.LOST, f"{self.reason}, for too long: enable again", enabled=False)
            return
        growth, _, culprit = self._progress.growth()
        if growth > self._cell.guard.max_growth / 3:
            self.fail(f"the error grew until the target was lost: {culprit}")
            return
        cause = self._complaint or "the target is not in view"
        if 0 <= now - self.cycle.last <= settings.resume_within:
            self._enter(State.LOST, cause, enabled=True)
        else:
            self._enter(State.LOST, f"{cause}, for too long: enable again", enabled=False)

    def _review(self, now: float, base_M_target: Array, twist: Array | None) -> None:
        """Note the error, and judge whether the goal is reached or servoing has gone wrong."""
        camera_M_target = se3.inverse(self.base_M_camera) @ base_M_target
        self._views.append((now, camera_M_target))
        if (goal := self.camera_M_goal) is None:
            return
        self.error = se3.minus(camera_M_target, goal)
        if twist is None:
            return
        is_reached = self._convergence.update(now, self.error, self.servo.settings)
        self.state, self.reason = State.CONVERGED if is_reached else State.SERVOING, ""
        if is_reached:
            self.servo.begin_move()
        if not self._cell.has_arm:  # there are no joints to tell whether the camera moves
            return
        about_centre = se3.pose(self._target.centre)  # which is what the law steers
        centred = se3.minus(camera_M_target @ about_centre, goal @ about_centre)
        if cause := self._progress.check(now, centred, self.base_M_camera, base_M_target, twist):
            self.fail(cause)

    def _judge(self, estimate: Estimate, now: float) -> str:
        """Why the estimate cannot be used, or nothing."""
        if not _is_sane(estimate):
            return "the estimate is not finite, or is absurdly far or fast"
        if self._cell.held.target and not (
            self.grasp and abs(now - self.grasp.stamp) < _GRASP_LIFE
        ):
            return "the held object is not in view"
        age = now - estimate.stamp
        if age > self._cell.control.max_delay:
            return f"the estimate is {age:.2f} s old, over control.max_delay: check the clocks"
        if age < -0.1:
            return f"the estimate is stamped {-age:.2f} s in the future: check the clocks"
        return ""

    def _judge_leap(self, estimate: Estimate, now: float) -> str:
        leap = self._leaps.check(estimate) if self.is_enabled else ""
        self._leapt = min(self._leapt, now) if leap else np.inf
        if now - self._leapt > _LEAP_LIFE:
            self.fail(f"{leap}: it may be another target")
        return leap

    def _enter(self, state: State, reason: str, enabled: bool) -> None:
        self.state, self.reason, self.is_enabled = state, reason, enabled
        self._convergence.reset()
        self._progress.reset()


def _is_sane(estimate: Estimate) -> bool:
    numbers = estimate.base_M_target.ravel().tolist() + estimate.velocity.tolist()
    return math.hypot(*numbers) < 1e4 and bool(np.isfinite(estimate.covariance).all())
