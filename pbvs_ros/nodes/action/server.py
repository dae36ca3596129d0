"""The action server: it hands goals to the `Runner`, and its results and progress back."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from unique_identifier_msgs.msg import UUID

from pbvs_ros.nodes.action import messages
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.supervision.action.request import Code, Phase
from pbvs_ros.supervision.action.run import Run
from pbvs_ros.supervision.action.runner import Runner
from pbvs_ros.supervision.causes import Cause

_PERIOD = 0.1  # seconds between feedback messages, and between looks for the caller
_STALL = 0.2  # seconds; after so long without twists, the arm has braked
_SPINS = 4  # rounds of the executor that a result takes to leave


@dataclass(eq=False)
class _Goal:
    handle: Any
    run: Run
    answer: Future = field(default_factory=Future)
    callers: set[bytes] = field(default_factory=set)  # all that have listened to its feedback

    @property
    def id(self) -> bytes:
        return bytes(self.handle.goal_id.uuid)


class GoalServer:
    """Every goal is accepted, so that a bad one can end with a code and a message."""

    def __init__(self, node: CellNode, runner: Runner) -> None:
        self._node, self._runner = node, runner
        self._goals: list[_Goal] = []
        self._beats, self._looked = Inbox(node, UUID, messages.HEARTBEAT, sensor(20)), -math.inf
        self._listened = -math.inf
        self._heard: deque[tuple[bytes, float]] = deque(maxlen=20)
        self._feedback = node.resolve_topic_name(f"{messages.ACTION}/_action/feedback")
        self.waitable = ActionServer(
            node,
            messages.ServoTo,
            messages.ACTION,
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            handle_accepted_callback=self._on_goal,
            cancel_callback=self._on_cancel,
        )

    def listen(self) -> None:
        """Take the heartbeats. Call it before the runner's step."""
        epoch = self._node.epoch()
        self._heard += [(bytes(beat.uuid), arrival + epoch) for beat, arrival in self._beats.take()]
        now = self._node.now()
        pause, self._listened = now - self._listened, now
        for goal in self._goals:
            if _STALL < pause < math.inf:  # the caller's host may have stood still too
                goal.run.heard = min(goal.run.heard + pause, now)
            times = (time for beat, time in self._heard if beat == goal.id)
            goal.run.heard = max([goal.run.heard, *times])

    def answer(self) -> None:
        """Send what is due. Call it after the runner's step, and never inside a callback."""
        now = self._node.now()
        for goal in self._goals:
            if goal.run.result is not None and not goal.answer.done():
                goal.answer.set_result(goal.run.result)
                for _ in range(_SPINS):
                    self._node.spin(0.0)
        self._goals = [g for g in self._goals if not g.answer.done() or g.run is self._runner.run]
        if self._goals and abs(now - self._looked) > _PERIOD:
            self._looked, goal = now, self._goals[-1]
            self._look_for_the_caller(goal, now)
            if goal.run.result is None:
                goal.handle.publish_feedback(messages.write_feedback(goal.run.progress))

    def _look_for_the_caller(self, goal: _Goal, now: float) -> None:
        """An action does not name its caller, but every client subscribes to its feedback."""
        infos = self._node.get_subscriptions_info_by_topic(self._feedback)
        present = {bytes(info.endpoint_gid) for info in infos}
        is_open = goal.run.request.heartbeat_timeout or goal.run.phase <= Phase.SEARCHING
        if is_open or not goal.callers:
            goal.callers |= present
        if goal.callers and not goal.callers & present:
            self._runner.end(Code.CALLER_LOST, Cause.CALLER_LOST, now)

    def _on_goal(self, handle: Any) -> None:
        now = self._node.now()
        goal = _Goal(handle, self._runner.start(messages.read_goal(handle.request), now))
        self._goals.append(goal)
        self._look_for_the_caller(goal, now)
        handle.execute()

    def _on_cancel(self, handle: Any) -> CancelResponse:
        if any(goal.handle is handle and goal.run is self._runner.run for goal in self._goals):
            self._runner.end(Code.CANCELED, Cause.CANCELED, self._node.now())
        return CancelResponse.ACCEPT

    async def _execute(self, handle: Any) -> Any:
        result = await next(goal.answer for goal in self._goals if goal.handle is handle)
        if result:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return messages.write_result(result)
