"""How the controller gets its goal: from the cell's files, the `goal` topic and `teach`."""

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import String
from std_srvs.srv import Trigger

from pbvs_ros.config.cell import held_cell
from pbvs_ros.config.goal import save_goal, starting_goal, teachable_file
from pbvs_ros.config.names import target_frame
from pbvs_ros.errors import InputError, JobError, Unavailable
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.feeds import RigFeed
from pbvs_ros.nodes.messaging.inbox import Inbox, latched
from pbvs_ros.supervision.controller import Controller


class Goals:
    """`pending` is a goal whose frame is not known yet. Until then, it counts as refused."""

    def __init__(
        self,
        node: CellNode,
        controller: Controller,
        feed: RigFeed,
        rig: Callable[[], Rig],
        is_own_target: Callable[[], bool],
    ) -> None:
        self.pending: PoseStamped | None = None
        self.inbox = Inbox(node, PoseStamped, "goal", 10)
        self._node, self._controller, self._feed, self._rig = node, controller, feed, rig
        self._is_own_target = is_own_target
        self._active = node.create_publisher(PoseStamped, "active_goal", latched())
        self._taught = node.create_publisher(PoseStamped, "taught_goal", 10)
        self._answers = Inbox(node, String, "taught_result", 10)
        stored = starting_goal(node.cell)
        node.get_logger().info(stored.note)
        controller.start_with(stored)
        self._announced = stored.camera_M_goal
        node.create_service(Trigger, "teach", self._on_teach)

    def take(self) -> None:
        """Act on the newest goal. One whose frame is not known waits, unless the arm is enabled."""
        self.pending = self.inbox.newest() or self.pending
        if (message := self.pending) is None:
            return
        supervisor = self._controller.supervisor
        try:
            steered_M_frame = self.steered_M_frame(message.header.frame_id.lstrip("/"))
            with np.errstate(invalid="ignore"):
                self._set(steered_M_frame @ convert.from_pose(message.pose), is_stored=False)
        except (InputError, Unavailable) as error:
            supervisor.refuse_goal(str(error), self._node.now())
            if isinstance(error, InputError) or supervisor.is_enabled:
                self.pending = None

    def _on_teach(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.inbox.newest()  # whatever was sent before this request is no longer wanted
        self.pending = None
        try:
            if not self._is_own_target():
                raise JobError("a goal of the action has chosen another target than the cell's")
            view = self._controller.present_view(self._node.now())
            self._controller.check_goal(view)
            teachable_file(self._node.cell)  # before the estimator saves its view
            self._teach_estimator(view)
            path = save_goal(self._node.cell, view)
            self._set(view, is_stored=True)
        except (InputError, JobError, Unavailable) as error:
            response.message = str(error)
            self._controller.supervisor.refuse_goal(f"teach failed, as {error}", self._node.now())
        else:
            response.success, response.message = True, f"goal saved to {path}"
        return response

    def _teach_estimator(self, goal: Array) -> None:
        """An estimator without a model keeps the view itself, and may fail to."""
        if not self._taught.get_subscription_count():
            return
        self._answers.newest()
        self._taught.publish(self._message(goal))

        def check_answer() -> None:
            if (answer := self._answers.newest()) is None:
                raise Unavailable("pose_estimator did not answer")
            if answer.data:
                raise JobError(answer.data)

        self._node.wait_for(check_answer)

    def _set(self, goal: Array, is_stored: bool) -> None:
        self._controller.check_goal(goal)
        message = self._message(goal)
        self._controller.set_goal(goal, self._node.now(), is_stored)
        self.pending = None
        self._announced = goal
        self._active.publish(message)

    def announce(self, goal: Array) -> None:
        """Say which goal is in force, if that has changed."""
        if self._announced is None or not np.array_equal(goal, self._announced):
            self._active.publish(self._message(goal))
            self._announced = goal

    def _message(self, goal: Array) -> PoseStamped:
        header = convert.to_header(self._node.now(), self._steered_frame())
        return convert.to_pose_stamped(header, goal)

    def steered_M_frame(self, frame: str) -> Array:
        if frame in ("", self._steered_frame()):
            return np.eye(4)
        if self._node.cell.held.target:
            raise InputError(f'with a held object, it must be in frame "{self._steered_frame()}"')
        rig, now = self._rig(), self._node.now()
        self._feed.read_tf()
        return se3.inverse(rig.tip_M_steered(now)) @ rig.tip_M_frame(frame, now)

    def _steered_frame(self) -> str:
        cell = self._node.cell
        if cell.held.target:
            return target_frame(held_cell(cell), f"{self._node.get_namespace()}/held")
        return cell.goal.frame or self._rig().optical_frame(cell.cameras[0])
