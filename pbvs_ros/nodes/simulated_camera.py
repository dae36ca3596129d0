"""The simulated cameras' driver: a process of its own, as in a real cell.

Rendering takes tens of milliseconds, and publishing through shared memory can block for longer.
Neither may hold up the arm's joint states.
"""

import gc
import multiprocessing
import os
import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import rclpy
from sensor_msgs.msg import CameraInfo, Image

from pbvs_ros.errors import JobError
from pbvs_ros.nodes.bringup.context import ros_context
from pbvs_ros.nodes.bringup.signals import STOP_SIGNALS
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.inbox import sensor
from pbvs_ros.sim.scenario import Optics
from pbvs_ros.sim.world import Eye, Frame


@dataclass(frozen=True)
class CameraTopics:
    """The frame of one camera's images, and the full names of its topics."""

    frame: str
    image: str
    info: str
    depth: str


class CameraDriver:
    """The simulator's end. Make it before ROS is started, since it forks."""

    def __init__(self) -> None:
        self.backlog = 0  # of images that have been asked for and are not yet rendered
        self._pipe, theirs = multiprocessing.Pipe()
        self._tickets, fork = 0, multiprocessing.get_context("fork")
        self._process = fork.Process(target=_serve, args=(theirs, self._pipe))
        self._process.start()
        theirs.close()

    def take_over(self, namespace: str, eyes: Sequence[Eye], topics: list[CameraTopics]) -> None:
        """Render for these eyes from now on. Their frames then hold tickets in place of images."""
        painters = [painter for eye in eyes for painter in (eye.renderer, eye.depth_sensor)]
        self._send(namespace, topics, [eye.optics for eye in eyes], painters)
        for index, eye in enumerate(eyes):
            eye.renderer = _Remote(self, 2 * index)  # type: ignore[assignment]
            eye.depth_sensor = eye.depth_sensor and _Remote(self, 2 * index + 1)  # type: ignore[assignment]

    def order(self, painter: int, method: str, arguments: tuple[Any, ...]) -> int:
        """Have an image rendered, and return its ticket."""
        self._tickets, self.backlog = self._tickets + 1, self.backlog + 1
        self._send("render", self._tickets, painter, method, arguments)
        return self._tickets

    def publish(self, frame: Frame) -> None:
        self._send("publish", frame.camera_index, frame.stamp, frame.image, frame.depth)

    def work(self) -> float:
        """The seconds of rendering that have ended since this was last asked."""
        seconds = 0.0
        with suppress(EOFError, OSError):  # the next message to it says so
            while self.backlog and self._pipe.poll():
                seconds, self.backlog = seconds + self._pipe.recv(), self.backlog - 1
        return seconds

    def close(self) -> None:
        self._pipe.close()
        self._process.join()

    def _send(self, *message: Any) -> None:
        try:
            self._pipe.send(message)
        except OSError:
            raise JobError("the simulated camera has ended.") from None


@dataclass(frozen=True)
class _Remote:
    """Stands for a `Renderer` or a `DepthSensor` of the other process."""

    driver: CameraDriver
    painter: int

    def render(self, *arguments: Any) -> int:
        return self.driver.order(self.painter, "render", arguments)

    def darkness(self) -> int:
        return self.driver.order(self.painter, "darkness", ())


class _Camera:
    def __init__(self, node: Any, topics: CameraTopics, optics: Optics) -> None:
        self._frame, self._info = topics.frame, _camera_info(optics)
        self._infos = node.create_publisher(CameraInfo, topics.info, sensor(2))
        self._images = node.create_publisher(Image, topics.image, sensor(2))
        self._depths = topics.depth and node.create_publisher(Image, topics.depth, sensor(2))

    def publish(self, stamp: float, image: np.ndarray, depth: np.ndarray | None) -> None:
        header = self._info.header = convert.to_header(stamp, self._frame)
        self._infos.publish(self._info)
        if self._depths and depth is not None:
            self._depths.publish(convert.to_image(header, depth))
        self._images.publish(convert.to_image(header, image))


def _serve(pipe: Connection, other_end: Connection) -> None:
    """Until the simulator closes the pipe, or dies."""
    other_end.close()
    gc.enable()
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    with suppress(PermissionError):  # a real camera does not wait for the nodes' CPU either
        os.nice(-5)
    with ros_context([]), suppress(EOFError, OSError):
        namespace, topics, optics, painters = pipe.recv()
        node = rclpy.create_node(
            "simulated_camera", namespace=namespace, start_parameter_services=False
        )
        cameras = [_Camera(node, *pair) for pair in zip(topics, optics, strict=True)]
        images: dict[int, np.ndarray] = {}
        while True:
            match pipe.recv():
                case "render", ticket, painter, method, arguments:
                    began = time.monotonic()
                    images[ticket] = getattr(painters[painter], method)(*arguments)
                    pipe.send(time.monotonic() - began)
                case "publish", index, stamp, image, depth:
                    cameras[index].publish(stamp, images.pop(image), images.pop(depth, None))


def _camera_info(optics: Optics) -> CameraInfo:
    focal, (x, y) = optics.calibrated_focal, optics.centre
    matrix = np.array([[focal, 0, x], [0, focal, y], [0, 0, 1]])
    return CameraInfo(
        width=optics.width,
        height=optics.height,
        distortion_model="plumb_bob",
        d=[*optics.distortion, 0.0],
        k=matrix.flatten(),
        r=np.eye(3).flatten(),
        p=np.column_stack([matrix, np.zeros(3)]).flatten(),
    )
