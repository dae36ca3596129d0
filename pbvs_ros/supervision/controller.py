"""One twist for each estimate, under the supervisor: what `pbvs_controller` does, without ROS."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from pbvs_ros.config.goal import StoredGoal
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.servo import Servo
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.supervision.causes import Cause, Reason
from pbvs_ros.supervision.convergence import Convergence
from pbvs_ros.supervision.guards import LeapGuard, ProgressGuard, ReturnGuard
from pbvs_ros.supervision.link import Report
from pbvs_ros.supervision.states import MOVING, State
from pbvs_ros.supervision.supervisor import Supervisor

_GRASP_LIFE = 1.0  # seconds for which an unseen held object is trusted to stay in the gripper
_LEAP_LIFE = 0.3  # seconds of refused poses after which a leap is a fault
_TEACH_SPAN = 0.5  # seconds of views that a taught goal averages
_TEACH_SPREAD = (0.002, 0.01)  # views further than this from the newest are of another pose


class Controller:
    """Runs the guards and the servo law, and tells the `supervisor` what they find.

    "Camera" means the frame that holds the goal: the first camera, a held object or `goal.frame`.
    """

    def __init__(self, cell: Cell, target: Target) -> None:
        self.supervisor, self.servo = Supervisor(cell.control, cell.has_arm), Servo(cell, target)
        self.error: Array | None = None  # the target's pose in the camera, `se3.minus` the goal
        self.grasp: Estimate | None = None  # the held object in the tip frame
        self.base_M_camera = np.eye(4)
        self.hindrance = ""  # what last slowed the arm while it was enabled
        self._cell, self._target = cell, target
        self._convergence = Convergence()
        self._leaps, self._returns = LeapGuard(cell.guard, target), ReturnGuard(cell.guard, target)
        self._progress = ProgressGuard(cell.guard, target)
        self._views: deque[tuple[float, Array]] = deque(maxlen=100)
        self._leapt = math.inf

    def start_with(self, stored: StoredGoal) -> None:
        """Take the goal of the cell's files."""
        try:
            if stored.camera_M_goal is not None:
                self.check_goal(stored.camera_M_goal)
        except InputError as error:
            raise InputError(f"{self._cell.source}: goal.xyz: {error}. Move the goal.") from None
        self.supervisor.start_with(stored.camera_M_goal, stored.note)

    def set_goal(self, camera_M_goal: Array, now: float, is_stored: bool = False) -> None:
        """Aim for this pose of the target in the camera. A bad goal raises, and leaves none."""
        try:
            self.check_goal(camera_M_goal)
        except InputError as error:
            self.supervisor.refuse_goal(str(error), now)
            raise
        self.supervisor.accept_goal(camera_M_goal, is_stored)
        self.servo.begin_move()
        self._progress.reset()

    def check_goal(self, camera_M_goal: Array) -> None:
        if not np.isfinite(camera_M_goal).all() or np.abs(camera_M_goal).max() > 100:
            raise InputError("the goal is not finite, or is over 100 m away")
        if not self._cell.steers_camera:
            return
        points = se3.transform(camera_M_goal, np.vstack([self._target.points, self._target.centre]))
        if points[:, 2].min() <= 0:
            raise InputError("the goal puts the target behind the camera")
        if np.linalg.norm(points, axis=1).min() < self._cell.guard.min_distance:
            raise InputError("the goal is nearer to the target than guard.min_distance")

    def set_camera(self, camera: Camera) -> None:
        """Learn the first camera's model. A change of it moves the estimate, and so is a fault."""
        if self.servo.camera and not camera.is_like(self.servo.camera):
            self.supervisor.fail(Reason(Cause.CALIBRATION_CHANGED))
        self.servo.camera = camera

    def enable(self, now: float) -> None:
        """Let the arm move, or raise the supervisor's `Refusal`."""
        was_enabled = self.supervisor.is_enabled
        self.supervisor.enable(now)
        if not was_enabled:
            self._leaps.reset()
            self._returns.reset()
            self._leapt = math.inf
            self.servo.begin_move()

    def hear(self, report: Report, now: float) -> None:
        self.supervisor.hear(report, now)
        self.servo.arm = report.feedback
        if self.supervisor.is_enabled:
            self.hindrance = report.feedback.sentence

    def hold(self, grasp: Estimate) -> None:
        """Take an estimate of the held object, whose frame is then steered as a camera would be."""
        if _is_sane(grasp):
            self.grasp = grasp

    def present_view(self, now: float) -> Array:
        """The target in the camera, averaged over the last moments in which it stood still."""
        if blindness := self.supervisor.blindness(now):
            raise Unavailable(str(blindness))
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
        supervisor = self.supervisor
        self.watch(now)
        if complaint := self._judge(estimate, now) or self._judge_place(estimate, now):
            supervisor.pass_over(complaint)
            return None
        supervisor.sight(now)
        tip_M_camera = self.grasp.base_M_target if self.grasp else tip_M_camera
        self.base_M_camera = base_M_tip @ tip_M_camera
        velocity, twist = self.servo.observe(estimate, supervisor.sightings.period), None
        if supervisor.may_steer and (goal := supervisor.goal) is not None:
            twist = self.servo.twist(estimate, now, self.base_M_camera, goal, tip_M_camera)
            if send:
                send(twist)
        self._returns.note(estimate, velocity)
        self._review(
            now, se3.plus(estimate.base_M_target, velocity * (now - estimate.stamp)), twist
        )
        return twist if supervisor.may_steer else None

    def watch(self, now: float) -> None:
        """Notice that estimates, or the watchdog's reports, have stopped. Call it often."""
        supervisor = self.supervisor
        if supervisor.state in MOVING and supervisor.blindness(now):
            growth, _, culprit = self._progress.growth()
            if growth > self._cell.guard.max_growth / 3:
                supervisor.fail(Reason(Cause.ERROR_GREW, culprit))
        supervisor.watch(now)

    def _review(self, now: float, base_M_target: Array, twist: Array | None) -> None:
        """Note the error, and judge whether the goal is reached or servoing has gone wrong."""
        supervisor, camera_M_target = (
            self.supervisor,
            se3.inverse(self.base_M_camera) @ base_M_target,
        )
        self._views.append((now, camera_M_target))
        goal = supervisor.goal
        self.error = None if goal is None else se3.minus(camera_M_target, goal)
        if goal is None or self.error is None or twist is None:
            return
        if supervisor.state not in MOVING:
            self._convergence.reset()
            self._progress.reset()
        supervisor.steered(self._convergence.update(now, self.error, self.servo.settings))
        if supervisor.state is State.CONVERGED:
            self.servo.begin_move()
        if not self._cell.has_arm:  # there are no joints to tell whether the camera moves
            return
        about_centre = se3.pose(self._target.centre)  # which is what the law steers
        centred = se3.minus(camera_M_target @ about_centre, goal @ about_centre)
        if reason := self._progress.check(now, centred, self.base_M_camera, base_M_target, twist):
            supervisor.fail(reason)

    def _judge(self, estimate: Estimate, now: float) -> Reason | None:
        """Why the estimate cannot be used, if it cannot."""
        if not _is_sane(estimate):
            return Reason(Cause.ABSURD_ESTIMATE)
        has_grasp = self.grasp and abs(now - self.grasp.stamp) < _GRASP_LIFE
        if self._cell.held.target and not has_grasp:
            return Reason(Cause.HELD_OBJECT_UNSEEN)
        age = now - estimate.stamp
        if age > self._cell.control.max_delay:
            return Reason(Cause.OLD_ESTIMATE, f"{age:.2f}")
        if age < -0.1:
            return Reason(Cause.FUTURE_ESTIMATE, f"{-age:.2f}")
        return None

    def _judge_place(self, estimate: Estimate, now: float) -> Reason | None:
        """Why the estimate may be of another target, if it may."""
        supervisor = self.supervisor
        if not supervisor.is_enabled:
            return None
        leap = self._leaps.check(estimate)
        self._leapt = min(self._leapt, now) if leap else math.inf
        if now - self._leapt > _LEAP_LIFE:
            supervisor.fail(Reason(Cause.LASTING_LEAP, leap))
        if leap or supervisor.state is State.SEARCHING:
            return leap
        if elsewhere := self._returns.check(estimate, is_back=bool(supervisor.blindness(now))):
            supervisor.give_up(elsewhere)
        return elsewhere


def _is_sane(estimate: Estimate) -> bool:
    numbers = estimate.base_M_target.ravel().tolist() + estimate.velocity.tolist()
    return math.hypot(*numbers) < 1e4 and bool(np.isfinite(estimate.covariance).all())
