"""One twist for one estimate: the law, prediction through all delays, and feed-forward.

There are two loops. The inner one takes the arm's commanded pose to the goal, which it can do
quickly on any arm, since it closes through the generator alone. The outer one moves that goal with
what the camera sees, and is only as quick as `GainSchedule` allows.
"""

import math
from dataclasses import replace

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.arm_response import ArmResponse
from pbvs_ros.control.freedom import Freedom
from pbvs_ros.control.gain_schedule import FIRST_GAIN, GainSchedule
from pbvs_ros.control.history import History
from pbvs_ros.control.laws.selector import LawSelector
from pbvs_ros.control.options import Descent, GoalOptions
from pbvs_ros.control.oscillation import Oscillation, OscillationDetector
from pbvs_ros.control.target_filter import create_target_filter
from pbvs_ros.control.uncertainty import Uncertainty, UncertaintyMeter, Weighting
from pbvs_ros.control.view_keeping import ViewKeeper
from pbvs_ros.control.warm_up import compile_kernels
from pbvs_ros.estimation import Estimate
from pbvs_ros.estimation.timing.delay_meter import UNKNOWN
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.feedback import ActiveLimit, Feedback

_LEVER = 0.4  # metres of the tip's travel for a radian of a joint's, roughly
_BRAKING, _EASING = 1.2, 0.8  # below the 2 and 1 of a stop at the acceleration or the jerk limit
_VAGUE = 0.01  # standard deviation of the target's place at which the speed limits are halved
# The generator blends each twist in over half a cycle, and then holds it. Over a slow camera's
# whole cycle, prediction would be less sure than the gain that it buys.
_BRIDGING, _LONGEST_BRIDGING = 0.9, 0.04
_FRESH = 0.05  # seconds for which the last estimate's uncertainty serves the next
_Pair = tuple[float, float]  # linear and angular


class Servo:
    """Steers a frame on the tip, called the camera here, to where it sees the target at the goal.

    For each estimate, call `observe`; then `twist`, if the arm may move; and then `review`.
    `camera` is that camera's model, if there is one whose view should be kept. `stamp_doubt` is
    how wrong the estimates' stamps may be, in seconds. `options` go with the present goal.
    """

    def __init__(self, cell: Cell, target: Target) -> None:
        self.settings, self._cell = cell.control, cell
        self.options = GoalOptions(Freedom(cell.goal.free))
        self.camera: Camera | None = None
        self.arm, self.stamp_doubt = Feedback(), UNKNOWN
        self.response = ArmResponse(cell.arm.output in ("joint_velocity", "twist"))
        self.schedule, self.gain = GainSchedule(), min(cell.control.gain, FIRST_GAIN)
        self.uncertainty: Uncertainty
        self.is_blind = False  # whether the estimates are predictions
        self.is_held_back = False  # by a speed limit, or by the generator
        self._has_arm, self._is_predicted = cell.has_arm, False
        self._acceleration, self._jerk = min(cell.robot.max_acceleration), min(cell.robot.max_jerk)
        self._period, self._age, self._remaining = 1 / 30, 0.0, 0.0
        compile_kernels()
        self.set_target(target)

    def set_target(self, target: Target) -> None:
        """Forget the last target, but not what is known of the cell."""
        self.laws = LawSelector(self._cell, target)
        self.filter, self.history = create_target_filter(target), History()
        self.motion = self.filter.motion
        self._followed_since = math.inf
        self._unreviewed: tuple[Estimate, Array] | None = None
        self._uncertainties = UncertaintyMeter(target.centre, self.filter.uncertainty_share)
        self._weighting, self._swings = Weighting(), OscillationDetector()
        self._held_axes: Array | None = None  # the camera's, for a target with no orientation
        self._centre, self._from_centre = se3.pose(target.centre), se3.pose(-target.centre)
        self._has_scale, self._view = target.has_scale, None
        if self._cell.steers_camera:
            self._view = ViewKeeper(target.points, self._cell.guard.min_distance)

    @property
    def max_speeds(self) -> _Pair:
        """The strictest of the cell's limits, the generator's and the goal's."""
        own = self.settings.max_linear_speed, self.settings.max_angular_speed
        linear, angular = map(min, own, self.arm.max_speeds, self.options.max_speeds)
        return linear, angular

    @property
    def tolerances(self) -> _Pair:
        """The user's, or 0 where none is given."""
        (position, angle), settings = self.options.tolerances, self.settings
        return position or settings.position_tolerance, angle or settings.angle_tolerance

    @property
    def lag(self) -> float:
        """Seconds from a twist to the arm's moving with it."""
        return self.settings.arm_lag or self.response.lag + self._bridging

    @property
    def _bridging(self) -> float:
        return min(_BRIDGING * self._period, _LONGEST_BRIDGING)

    def begin_move(self) -> None:
        """Forget what held the last one back, and what it took up."""
        self.arm = replace(self.arm, active_limit=ActiveLimit.NONE)
        self.laws.begin_move()
        self._weighting.begin_move()
        self._swings.reset()

    def start_here(self) -> None:
        """The same, where the camera's present pose is the best guess at what cannot be seen."""
        self.begin_move()
        self._weighting, self._held_axes = Weighting(), None

    def hear(self, arm: Feedback, now: float) -> None:
        """Take the generator's report of what it has commanded, and of what limits the arm."""
        self.arm = arm
        if arm.executed:
            self.response.hear(arm.executed, now)
        elif self.response.is_streaming:
            self.response.restart()

    def observe(self, estimate: Estimate, period: float, base_M_camera: Array) -> None:
        """Filter an estimate, whether or not the arm may move. They come every `period` seconds."""
        self._period, pose = period, estimate.base_M_target @ self._centre
        self._note_uncertainty()
        self._unreviewed = estimate, base_M_camera
        if not 0 < estimate.stamp - self.filter.stamp < _FRESH:  # or else it can wait
            self._note_uncertainty()
        bandwidths = self.schedule.bandwidths(self._age + self.lag, period)
        self.filter.update(estimate, pose, self.uncertainty, bandwidths, self._remaining)
        self._remaining = 0.0

    def believed(self, time: float) -> tuple[Array, Array]:
        """The pose and the velocity of the target's centre, with what may be false left out."""
        return self.filter.at(time, 1.0)

    def oriented(self, pose: Array, base_M_camera: Array, goal: Array) -> Array:
        """A target of which only the position is known is turned so that the camera need not be."""
        axes = base_M_camera[:3, :3] if self._held_axes is None else self._held_axes
        return se3.compose(axes @ goal[:3, :3], pose[:3, 3])

    def twist(
        self, estimate: Estimate, now: float, base_M_camera: Array, goal: Array, tip_M_camera: Array
    ) -> Array:
        """The tip's twist in its own frame, for the moment at which the arm will act on it.

        It is the law's twist times the gain, plus the target's own motion. That is slowed if the
        estimate is vague, bent to keep the target in view, and kept within the speed limits.
        """
        if self._held_axes is None and self._has_arm:
            self._held_axes = base_M_camera[:3, :3]
        self._is_predicted = (
            base_M_tip := self.response.destination(now + self._bridging)
        ) is not None
        if base_M_tip is not None:
            base_M_camera = base_M_tip @ tip_M_camera
        seen, steered, carried = self._predict(estimate, now, base_M_camera, goal)
        freedom, funnel = self.options.freedom, self.options.funnel
        aim = freedom.nearest(goal, steered)
        aim = funnel.waypoint(aim, steered, self.gain) if funnel else aim
        linear, angular = self.max_speeds
        at_unit_gain = linear / self.gain, angular / self.gain
        way = self.laws.twist(steered, aim, self.arm.active_limit, at_unit_gain)
        self.gain = self._gain(way)
        vagueness = 1 + self.uncertainty.position_variance / _VAGUE**2
        limits = linear / vagueness, angular / vagueness
        excess = se3.overspeed(twist := self.gain * way + freedom.without(carried, seen), *limits)
        self.is_held_back = excess > 1 or self.arm.active_limit is not ActiveLimit.NONE
        twist /= excess
        # A straight descent from a pose that sees the target loses no more of it than its goal.
        if self._view and not isinstance(funnel, Descent):
            twist = carried + self._view.bend(twist - carried, seen, goal, self.camera)
        twist /= se3.overspeed(twist, *limits)
        shares = self.response.shares
        if self.laws.is_position_first:  # unequal ones would move the point with the turn
            shares = np.full(6, shares[0])
        return se3.saturate(se3.carry(tip_M_camera, twist) / shares, *limits)

    def measure_arm(self, base_M_tip: Array, time: float) -> None:
        """Learn how the arm answers its commands, from where the tip was at `time`."""
        given = self.settings.arm_lag - self._bridging if self.settings.arm_lag else None
        self.response.measure(
            base_M_tip, time, given, self.arm.active_limit is ActiveLimit.SLOW_ARM
        )

    def review(
        self, now: float, base_M_camera: Array, error: Array, is_steering: bool
    ) -> Oscillation | None:
        """Learn from the last estimate and its 2×3 `error`. Returns an oscillation that lasts."""
        self._note_uncertainty()
        if self.filter.is_new:
            self.history.clear()
            self.motion.reset()
        self._age = max(now - self.filter.stamp, 0.0)
        if not self.history.add(self.filter.stamp, now, self.filter.path, base_M_camera, error):
            return None
        has_moved = self.response.is_known or math.isfinite(self.response.slowed)
        doubt = self.stamp_doubt if has_moved else UNKNOWN
        is_following = is_steering and any(self.motion.is_moving)
        self.schedule.advance(max(self._period, 0.02), doubt, is_following)
        self._followed_since = min(self._followed_since, now) if is_following else math.inf
        if self.schedule.is_swaying(now):
            self.motion.reset()
        elif self._has_arm and self._has_scale:
            stamp_doubt = max(self.stamp_doubt, self.schedule.suspicion)
            followed = max(now - self._followed_since, 0.0)
            self.filter.detect_motion(
                self.history, self.uncertainty, stamp_doubt, self.schedule.is_damping, followed
            )
        if not is_steering:
            return None
        axes = base_M_camera[:3, :3]
        swing = self._swings.update(now, self.history, axes, self.uncertainty, self.stamp_doubt)
        return swing if swing and self.schedule.damp(swing) else None

    def _note_uncertainty(self) -> None:
        if self._unreviewed:
            self.uncertainty = self._uncertainties.update(*self._unreviewed)
            self._unreviewed = None

    def _predict(
        self, estimate: Estimate, now: float, base_M_camera: Array, goal: Array
    ) -> tuple[Array, Array, Array]:
        """For when the arm acts: the target in the camera; the same without the error that cannot
        be seen; and the twist that would keep it so.
        """
        centre, velocity = self.filter.at(now + self.lag, self.settings.feed_forward)
        if not self._has_arm:  # the estimate is in the camera, and nothing tells how that moves
            centre = estimate.base_M_target @ self._centre
        if not estimate.has_orientation:
            centre = self.oriented(centre, base_M_camera, goal)
        camera_M_base = se3.inverse(base_M_camera)
        seen = camera_M_base @ centre
        if freedom := self.options.freedom:
            goal = freedom.nearest(goal, seen @ self._from_centre)
        uncertainty, wanted = self.uncertainty, base_M_camera @ goal @ self._centre
        aim, weights = centre, np.ones((2, 3))
        if self._has_arm and self._has_scale:
            aim, weights = self._weighting.aim(centre, wanted, uncertainty, self._period)
        distance, angle = se3.separation(aim, wanted)
        self._remaining, carried = math.hypot(distance, uncertainty.lever * angle), np.zeros(6)
        steered = camera_M_base @ aim @ self._from_centre
        if self.filter.is_tracking:
            camera_M_base[:, 3] = seen[:, 3]  # the base's axes, at the target's centre
            weighted = uncertainty.scaled(velocity.reshape(2, 3), weights)
            carried = se3.carry(camera_M_base, weighted.ravel())
        return seen @ self._from_centre, steered, carried

    def _gain(self, way: Array) -> float:
        """The most that the user, the evidence, the arm's brakes and the camera's rate allow."""
        linear, angular = se3.magnitudes(way)
        remaining = max(linear / _LEVER, angular, 1e-9)
        braking = min(
            math.sqrt(_BRAKING * self._acceleration / remaining),
            _EASING * (self._jerk / remaining) ** (1 / 3),
        )
        scheduled = self.schedule.blind_gain if self.is_blind else self.schedule.gain
        gain = min(self.settings.gain, scheduled, braking, 0.6 / self._period)
        delay = self.lag if self._has_arm else self._age + self.lag
        return gain if self._is_predicted else min(gain, 0.4 / delay)
