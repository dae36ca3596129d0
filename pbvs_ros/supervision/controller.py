"""One twist for each estimate, under the supervisor: what `pbvs_controller` does, without ROS."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pbvs_ros.config.goal import StoredGoal
from pbvs_ros.config.plugins import PluginError
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.freedom import Freedom
from pbvs_ros.control.grasp import GraspFilter
from pbvs_ros.control.options import GoalOptions
from pbvs_ros.control.oscillation import Oscillation
from pbvs_ros.control.servo import Servo
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.task import Task
from pbvs_ros.supervision.causes import Cause, Reason
from pbvs_ros.supervision.convergence import Convergence
from pbvs_ros.supervision.goals import check_goal, mean_view
from pbvs_ros.supervision.guards import LeapGuard, ReturnGuard
from pbvs_ros.supervision.link import Report
from pbvs_ros.supervision.progress import LikelyCause, ProgressGuard
from pbvs_ros.supervision.stall import StallDetector
from pbvs_ros.supervision.states import MOVING, State
from pbvs_ros.supervision.supervisor import Supervisor

_LEAP_LIFE = 0.3  # seconds of refused poses after which a leap is a fault
_AFTERMATH = 3.0  # seconds in which an oscillation explains a lost target
_GAP = 0.3  # seconds of missing frames that a busy host explains; the arm brakes meanwhile
_TOO_FINE = "the tolerances are finer than this cell can reach: raise them, or set them to 0"
_SAME_GOAL, _NEW_GOAL = 1e-6, (0.01, 0.04)  # changes of the goal, in metres and radians


class ArmPose(NamedTuple):
    """Where the tip was `age` seconds ago, and where on it the frame is that holds the goal."""

    base_M_tip: Array
    tip_M_camera: Array
    age: float = 0.0


class _Step(NamedTuple):
    """An estimate that has been acted on, and waits for its review."""

    estimate: Estimate
    now: float
    arm: ArmPose
    twist: Array | None


class Controller:
    """Runs the guards and the servo law, and tells the `supervisor` what they find.

    "Camera" means the frame that holds the goal: the first camera, a held object or `goal.frame`.
    """

    def __init__(self, cell: Cell, target: Target) -> None:
        self.supervisor, self.servo = Supervisor(cell.control, cell.has_arm), Servo(cell, target)
        self.error: Array | None = None  # the target's pose in the camera, `se3.minus` the goal
        self.estimate_count = self.view_count = 0  # so that a reader can tell what is new
        self._grasp = GraspFilter()
        self.base_M_camera = np.eye(4)
        self.active_limit = ""  # what last slowed the arm while it was enabled
        self.convergence, self.stall, self._cell = Convergence(), StallDetector(), cell
        self._leaping_since, self._judged_goal = math.inf, np.eye(4)
        self.set_target(target)

    def set_target(self, target: Target) -> None:
        """Take estimates of this target from now on. An arm that follows the last one stops."""
        if self.supervisor.is_enabled:
            self.supervisor.disable()
        self.servo.set_target(target)  # first, since a plugin's law may refuse it
        guard, self._target, self._centre = self._cell.guard, target, se3.pose(target.centre)
        self._from_centre = se3.inverse(self._centre)
        self._leaps, self._returns = LeapGuard(guard, target), ReturnGuard(guard, target)
        self._progress = ProgressGuard(guard, target, self.servo.laws.plugin)
        self._views: deque[tuple[float, Array]] = deque(maxlen=100)
        self.estimate: Estimate | None = None  # the last that was good
        self._unreviewed: _Step | None = None

    @property
    def is_averaged(self) -> bool:
        return self._target.is_averaged

    @property
    def view(self) -> Array:
        """The target in the camera, when the last estimate or prediction was taken."""
        return self._views[-1][1]

    def start_with(self, stored: StoredGoal) -> None:
        """Take the goal of the cell's files."""
        try:
            if stored.camera_M_goal is not None:
                self.check_goal(stored.camera_M_goal)
        except InputError as error:
            raise InputError(f"{self._cell.source}: goal.xyz: {error}. Move the goal.") from None
        self.supervisor.start_with(stored.camera_M_goal, stored.note)
        if stored.camera_M_goal is not None:
            self._judged_goal = stored.camera_M_goal

    def set_goal(self, camera_M_goal: Array, now: float, is_stored: bool = False) -> None:
        """Aim for this pose of the target in the camera. A bad goal raises, and leaves none."""
        try:
            self.check_goal(camera_M_goal)
        except InputError as error:
            self.supervisor.refuse_goal(str(error), now)
            raise
        last = self.supervisor.goal
        self.supervisor.accept_goal(camera_M_goal, is_stored)
        if is_stored:
            self.servo.start_here()
        self._aim(camera_M_goal, last)

    def set_action_goal(self, camera_M_goal: Array | None, options: GoalOptions | None) -> None:
        """Aim for a goal that the caller has checked; or with none, for the cell's again."""
        last, self.supervisor.action_goal = self.supervisor.goal, camera_M_goal
        self.servo.options = options or GoalOptions(Freedom(self._cell.goal.free))
        self.supervisor.goal_speeds = self.servo.options.max_speeds
        self.convergence.reset()
        self.stall.reset()
        if (goal := self.supervisor.goal) is not None:
            self._aim(goal, last)

    def _aim(self, goal: Array, last: Array | None) -> None:
        if last is None or max(se3.separation(goal, last)) > _SAME_GOAL:
            self.convergence.reset()
            self.stall.reset()
        # A goal that is repeated, or that creeps, must not keep the guards from ever judging.
        if np.greater(se3.separation(goal, self._judged_goal), _NEW_GOAL).any():
            self._judged_goal = goal
            self.servo.begin_move()
            self._progress.reset()

    def check_goal(self, camera_M_goal: Array) -> None:
        check_goal(camera_M_goal, self._cell, self._target)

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
            self._leaping_since = math.inf
            self.servo.start_here()
            self.servo.schedule.relax()
            self.convergence.reset()
            self.stall.reset()

    def hear(self, report: Report, now: float) -> None:
        self.supervisor.hear(report, now)
        self.servo.hear(report.feedback, now)
        if self.supervisor.is_enabled:
            self.active_limit = report.feedback.sentence

    def hold(self, grasp: Estimate) -> None:
        """Take an estimate of the held object, whose frame is then steered as a camera would be."""
        if _is_sane(grasp):
            self._grasp.update(grasp)

    def steered(self, arm: ArmPose) -> ArmPose:
        """The same pose of the arm, with a held object in the camera's place."""
        held = self._grasp.tip_M_object
        return arm if held is None else arm._replace(tip_M_camera=held)

    def present_view(self, now: float) -> Array:
        """The target in the camera, averaged over the last moments in which it stood still."""
        if (blindness := self.supervisor.blindness(now)) or not self._views:
            raise Unavailable(str(blindness or Reason(Cause.NOT_SEEN)))
        return mean_view(self._views, now)

    def update(self, estimate: Estimate, now: float, arm: ArmPose) -> Array | None:
        """`steer` and `review` in one, for a caller that is in no hurry to send the twist."""
        twist = self.steer(estimate, now, arm)
        self.review()
        return twist if self.supervisor.may_steer else None

    def steer(self, estimate: Estimate, now: float, arm: ArmPose) -> Array | None:
        """The tip's twist, in its own frame. None if the estimate is not to be acted on.

        This does only what the twist depends on. Send the twist, and then call `review`.
        """
        self.watch(now)
        if complaint := self._check_estimate(estimate, now) or self._check_identity(estimate, now):
            self.supervisor.pass_over(complaint)
            return None
        self.supervisor.sight(now)
        self.estimate, self.servo.is_blind = estimate, False
        self.estimate_count += 1
        return self._twist(estimate, now, arm)

    def steer_blind(self, prediction: Estimate, now: float, arm: ArmPose) -> Array | None:
        """The same for a prediction, in place of an estimate that has not come."""
        self.review()
        self.supervisor.predicted(now)
        self._leaps.check(prediction, self.base_M_camera)  # a target that returns is held to it
        self.servo.is_blind = True
        return self._twist(prediction, now, arm)

    def review(self) -> None:
        """Learn from the last estimate, and judge arrival, progress and oscillation.

        It may wait some milliseconds, but `error`, `view` and the state are stale until then. If it
        finds a fault, the caller must follow the twist with a stop. A second call does nothing.
        """
        step, self._unreviewed = self._unreviewed, None
        if step is None:
            return
        supervisor, moment = self.supervisor, step.now - step.arm.age
        self.servo.measure_arm(step.arm.base_M_tip, moment)
        self._review(step.now, step.estimate, moment, step.twist)
        if supervisor.may_steer and supervisor.goal is not None:
            freedom = self.servo.options.freedom
            supervisor.task = _task(freedom, step.arm.tip_M_camera, supervisor.goal, self.view)

    def _twist(self, estimate: Estimate, now: float, arm: ArmPose) -> Array | None:
        supervisor, servo, twist = self.supervisor, self.servo, None
        arm = self.steered(arm)
        self.base_M_camera = arm.base_M_tip @ arm.tip_M_camera
        servo.observe(estimate, supervisor.sightings.period, self.base_M_camera)
        if supervisor.may_steer and (goal := supervisor.goal) is not None:
            may_rest = self.convergence.may_rest or self.stall.may_rest
            if may_rest and supervisor.state in MOVING:
                twist = np.zeros(6)
            else:
                try:
                    twist = servo.twist(estimate, now, self.base_M_camera, goal, arm.tip_M_camera)
                except PluginError as error:
                    supervisor.fail(Reason(Cause.PLUGIN, error))
        self._unreviewed = _Step(estimate, now, arm, twist)
        return twist

    def notice(self, now: float) -> str:
        """What the user should know of an arm that is being servoed all the same."""
        if self.supervisor.state not in MOVING:
            return ""
        if swing := self._oscillation(now):
            return f"the gains are lowered: {swing}"
        return _TOO_FINE if self.convergence.is_too_fine else ""

    def watch(self, now: float) -> None:
        """Notice that estimates, or the watchdog's reports, have stopped. Call it often."""
        self.review()
        supervisor = self.supervisor
        unseen = now - supervisor.sightings.last - supervisor.sightings.period
        if supervisor.state is State.INTERRUPTED and supervisor.blindness(now) and unseen > _GAP:
            growth, _, cause = self._progress.growth()
            if self.servo.motion.is_moving.any():  # which explains a change of the error's sign
                cause = LikelyCause.WRONG_MOUNT
            if growth > self._cell.guard.max_growth / 3:
                if swing := self._oscillation(now, _AFTERMATH):
                    supervisor.give_up(Reason(Cause.LOST_IN_OSCILLATION, swing))
                else:
                    supervisor.fail(Reason(Cause.ERROR_GREW, self._progress.blame(cause)))
        supervisor.watch(now)

    def _oscillation(self, now: float, since: float = 0.0) -> Oscillation | None:
        """One that goes on, or did `since` seconds ago. It comes before the guards' own guesses."""
        last = self.servo.schedule.oscillation
        is_recent = last and (self.servo.schedule.is_oscillating(now) or now - last.time < since)
        return last if is_recent else None

    def _review(self, now: float, estimate: Estimate, moment: float, twist: Array | None) -> None:
        """Note the error at the `moment` of the camera's pose, and let the servo learn from it."""
        servo, goal, base_M_camera = self.servo, self.supervisor.goal, self.base_M_camera
        believed, velocity = servo.believed(moment)
        self._returns.note(estimate, velocity)
        centre = estimate.base_M_target @ self._centre
        if servo.filter.is_tracking:
            centre = se3.plus(centre, velocity * (moment - estimate.stamp))
        if not estimate.has_orientation:
            turn = np.eye(4) if goal is None else goal
            centre, believed = (servo.oriented(p, base_M_camera, turn) for p in (centre, believed))
        camera_M_target = se3.inverse(base_M_camera) @ centre @ self._from_centre
        self._views.append((now, camera_M_target))
        self.view_count += 1
        goal = None if goal is None else servo.options.freedom.nearest(goal, camera_M_target)
        self.error = None if goal is None else se3.minus(camera_M_target, goal)
        wanted = centre if goal is None else base_M_camera @ goal @ self._centre
        error = se3.minus(centre, wanted).reshape(2, 3)
        if swing := servo.review(
            now, base_M_camera, error, twist is not None and bool(np.count_nonzero(twist))
        ):
            self.supervisor.fail(Reason(Cause.OSCILLATION, swing))
        elif twist is not None:
            self._judge_arrival(now)
            # A small target's own tilt is too noisy to judge progress by.
            self._judge_progress(now, se3.compose(believed[:3, :3], centre[:3, 3]), wanted, twist)

    def _judge_arrival(self, now: float) -> None:
        supervisor, servo, convergence = self.supervisor, self.servo, self.convergence
        if supervisor.state not in MOVING:
            convergence.reset()
            self.stall.reset()
            self._progress.reset()
        assert self.error is not None
        convergence.update(now, self.error, servo)
        self.stall.update(now, self.error, servo)
        if not servo.is_blind:
            supervisor.steered(convergence.is_reached, self.stall.reason())
        if convergence.may_rest:
            servo.begin_move()

    def _judge_progress(self, now: float, centre: Array, wanted: Array, twist: Array) -> None:
        if not self._cell.has_arm:  # there are no joints to tell whether the camera moves
            return
        error = (se3.minus(centre, wanted).reshape(2, 3) @ self.base_M_camera[:3, :3]).ravel()
        is_limited = self.stall.is_limited(now)
        reason = self._progress.check(now, error, self.base_M_camera, centre, twist, is_limited)
        if not (swing := self._oscillation(now)) and reason:
            self.supervisor.fail(reason)
        elif reason and reason.cause is Cause.ERROR_GROWS:
            self.supervisor.fail(Reason(Cause.OSCILLATION, swing))

    def _check_estimate(self, estimate: Estimate, now: float) -> Reason | None:
        """Why the estimate cannot be used, if it cannot."""
        if not _is_sane(estimate):
            return Reason(Cause.ABSURD_ESTIMATE)
        if self._cell.held.target and not self._grasp.is_fresh(now):
            return Reason(Cause.HELD_OBJECT_UNSEEN)
        age = now - estimate.stamp
        if age > self._cell.control.max_delay:
            return Reason(Cause.OLD_ESTIMATE, f"{age:.2f}")
        if age < -0.1:
            return Reason(Cause.FUTURE_ESTIMATE, f"{-age:.2f}")
        return None

    def _check_identity(self, estimate: Estimate, now: float) -> Reason | None:
        """Why the estimate may be of another target, if it may."""
        supervisor = self.supervisor
        if not supervisor.is_enabled or supervisor.state is State.PLANNED_MOVE:
            return None
        leap = self._leaps.check(estimate, self.base_M_camera)
        self._leaping_since = min(self._leaping_since, now) if leap else math.inf
        if now - self._leaping_since > _LEAP_LIFE:
            supervisor.fail(Reason(Cause.LASTING_LEAP, leap))
        if leap or supervisor.state is State.SEARCHING:
            return leap
        is_back = bool(supervisor.blindness(now))
        if elsewhere := self._returns.check(estimate, self.base_M_camera, is_back):
            swing = self._oscillation(now, _AFTERMATH)
            supervisor.give_up(Reason(Cause.LOST_IN_OSCILLATION, swing) if swing else elsewhere)
        return elsewhere


def _task(freedom: Freedom, tip_M_camera: Array, goal: Array, view: Array) -> Task:
    """Rounded, so that it is sent again only when it has really changed."""
    point = se3.transform(tip_M_camera, freedom.nearest(goal, view)[:3, 3]).round(3)
    free = freedom.twists(tip_M_camera @ view).round(3).tolist() if freedom else []
    return Task(tuple(point.tolist()), tuple(map(tuple, free)))


def _is_sane(estimate: Estimate) -> bool:
    numbers = estimate.base_M_target.ravel().tolist() + estimate.velocity.tolist()
    return math.hypot(*numbers) < 1e4 and bool(np.isfinite(estimate.covariance).all())
