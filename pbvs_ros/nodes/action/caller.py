"""The ROS side of `Client`: a node on its own context, and a thread that spins it."""

import atexit
import os
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.action import ActionClient
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from std_srvs.srv import SetBool
from unique_identifier_msgs.msg import UUID

from pbvs_ros.errors import JobError
from pbvs_ros.nodes.action import messages
from pbvs_ros.nodes.bringup.context import cannot_start
from pbvs_ros.nodes.messaging.inbox import sensor
from pbvs_ros.supervision.action.request import Code, Progress, Request, Result

_BEAT, _HEARTBEAT_TIMEOUT = 0.05, 0.4  # seconds
_SILENCE = 5.0  # seconds without feedback after which the controller counts as gone
_POLL = 0.005


class Caller:
    def __init__(self, namespace: str, patience: float) -> None:
        messages.require_action()
        self._namespace, self._patience, self._context = namespace, patience, rclpy.Context()
        try:
            self._context.init([], initialize_logging=False)
        except RuntimeError as error:
            raise JobError(cannot_start(error)) from None
        self._node = node = rclpy.create_node(
            f"pbvs_client_{os.getpid()}_{uuid.uuid4().hex[:4]}",
            context=self._context,
            namespace=namespace,
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._action = ActionClient(node, messages.ServoTo, messages.ACTION)
        self._enable = node.create_client(SetBool, "enable")
        self._beats = node.create_publisher(UUID, messages.HEARTBEAT, sensor(5))
        self._grippers: dict[str, Any] = {}
        self._alive: list[UUID] = []  # goals that are running, and one that may still be following
        self._executor, self._is_open = SingleThreadedExecutor(context=self._context), True
        self._executor.add_node(node)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def run(self, request: Request, on_progress: Callable[[Progress], None] | None) -> Result:
        request.check()
        self._wait(
            lambda: self._action.server_is_ready() and self._beats.get_subscription_count(),
            f"no servo_to action in {self._namespace}. Check `pbvs up` and ROS_DOMAIN_ID.",
        )
        name, news = UUID(uuid=list(uuid.uuid4().bytes)), deque[Progress](maxlen=10)
        goal = messages.write_goal(replace(request, heartbeat_timeout=_HEARTBEAT_TIMEOUT))
        self._alive, result = [*self._alive, name], None
        try:
            self._beats.publish(name)
            reply = self._action.send_goal_async(
                goal, lambda said: news.append(messages.read_feedback(said.feedback)), name
            )
            self._wait(reply.done, "pbvs_controller did not answer the goal.")
            self._alive = [name]  # it has pre-empted the others
            result = self._follow(reply.result(), news, on_progress)
        finally:
            if not (result and request.keep_following):
                self._alive = [other for other in self._alive if other is not name]
        return result

    def grip(self, action: str, width: float, effort: float) -> bool:
        try:
            from control_msgs.action import GripperCommand
        except ImportError:
            raise JobError("control_msgs is not installed, so no gripper can be called.") from None
        if action not in self._grippers:
            self._grippers[action] = ActionClient(self._node, GripperCommand, action)
        client, goal = self._grippers[action], GripperCommand.Goal()
        goal.command.position, goal.command.max_effort = width, effort
        self._wait(client.server_is_ready, f"no gripper action at {action}.")
        self._wait((reply := client.send_goal_async(goal)).done, f"{action} did not answer.")
        if not reply.result().accepted:
            raise JobError(f"{action} refused the goal.")
        self._wait((end := reply.result().get_result_async()).done, f"{action} did not finish.")
        return bool(end.result().result.stalled)

    def disable(self) -> None:
        try:
            self._wait(self._enable.service_is_ready, f"no pbvs_controller in {self._namespace}.")
            reply = self._enable.call_async(SetBool.Request(data=False))
            self._wait(reply.done, "pbvs_controller did not answer the disable.")
        finally:
            self._alive = []

    def wait_until_disabled(self) -> str:
        """The controller's last words on /diagnostics."""
        name, said = f"{self._namespace.rstrip('/')}/pbvs_controller", deque[Any](maxlen=1)
        subscription = self._node.create_subscription(
            DiagnosticArray,
            "/diagnostics",
            lambda report: said.extend(s for s in report.status if s.name == name),
            20,
        )
        try:
            while True:
                self._wait(lambda: said, "pbvs_controller has gone silent.")
                status = said.pop()
                if any((item.key, item.value) == ("enabled", "false") for item in status.values):
                    return str(status.message)
        finally:
            self._node.destroy_subscription(subscription)

    def close(self) -> None:
        """With the heartbeat, our own goal ends. Another caller's is left alone."""
        if self._is_open:
            self._is_open = False
            self._thread.join()
            self._executor.shutdown()
            self._node.destroy_node()
            self._context.try_shutdown()
            atexit.unregister(self.close)

    def _follow(
        self, handle: Any, news: deque[Progress], on_progress: Callable[[Progress], None] | None
    ) -> Result:
        if not handle.accepted:
            return Result(Code.NOT_READY, "pbvs_controller rejected the goal")
        end, heard = handle.get_result_async(), time.monotonic()
        try:
            while not end.done():
                time.sleep(_POLL)
                if news:
                    progress = news.popleft()
                    if on_progress:
                        on_progress(progress)
                    heard = time.monotonic()
                elif time.monotonic() - heard > _SILENCE or not self._is_open:
                    return Result(Code.FAULT, "pbvs_controller has gone silent")
        except BaseException:
            handle.cancel_goal_async()
            with suppress(JobError):
                self._wait(end.done, "", _SILENCE)
            raise
        return messages.read_result(end.result().result)

    def _wait(self, condition: Callable[[], object], failure: str, patience: float = 0.0) -> None:
        deadline = time.monotonic() + (patience or self._patience)
        while not (self._is_open and condition()):
            if not self._is_open or time.monotonic() > deadline:
                raise JobError(failure if self._is_open else "the client has been closed.")
            time.sleep(_POLL)

    def _spin(self) -> None:
        due = 0.0
        while self._is_open:
            try:
                self._executor.spin_once(timeout_sec=_BEAT / 2)
            except ExternalShutdownException:  # rclpy's own Ctrl-C handler ends every context
                self._is_open = False
                return
            if time.monotonic() > due:
                due = time.monotonic() + _BEAT
                for name in self._alive:
                    self._beats.publish(name)
