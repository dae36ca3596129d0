"""Views and recordings from which a known mount is to be found."""

import cv2
import numpy as np
from rosbags.typesys import Stores, get_typestore

from pbvs_ros.calibration.views import Observation
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.pnp import Sighting
from pbvs_ros.recording.bags.writer import BagWriter
from pbvs_ros.sim.render import Renderer
from support import outside_arm
from support.patterns import FILES, centred, pattern
from support.recordings import write_camera_cell
from support.scenes import CAMERA, OPTICS, pose

MOUNT = pose(0.03, -0.05, 0.04, turn=(0.1, -0.05, 1.5))
FIXED_MOUNT = pose(0.9, 0.1, 0.6, turn=(-1.6, -1.5, 0.9))
ROBOT = "    robot: {base_frame: base_link, tip_frame: tool0}\n"
BOARD = pattern("chessboard")


def write_cell(folder, target=FILES["chessboard"], more=ROBOT):
    lens = (CAMERA.fx, CAMERA.fy, CAMERA.cx, CAMERA.cy)
    return write_camera_cell(folder, target, (640, 480), lens, CAMERA.distortion, more)


def stations(count, random, is_fixed=False, turns=(0.45, 0.45, 1.0), target=BOARD):
    """`camera_M_target` and `base_M_tip` for each view."""
    seen = [
        centred(
            target,
            *random.uniform((-0.05, -0.04, 0.38), (0.05, 0.04, 0.6)),
            turn=random.uniform(-1, 1, 3) * turns,
        )
        for _ in range(count)
    ]
    if is_fixed:
        return seen, np.array(
            [FIXED_MOUNT @ view @ pose(0.05, 0, 0.1, (0.3, 0, 0)) for view in seen]
        )
    base_M_target = pose(0.5, 0.1, 0, turn=(np.pi, 0, 0))
    return seen, np.array([base_M_target @ se3.inverse(MOUNT @ view) for view in seen])


def observations_of(seen, random, noise=0.2, scale=1.0):
    observations = []
    for index, view in enumerate(seen):
        pixels = CAMERA.project(se3.transform(view, scale * BOARD.points))
        pixels += random.normal(0, noise, pixels.shape)
        observations.append(
            Observation.of(str(index), 0.0, Sighting.of(BOARD.points, pixels, CAMERA))
        )
    return observations


def shaken(tips, random, metres, radians):
    return np.array(
        [se3.plus(tip, random.normal(0, np.repeat([metres, radians], 3))) for tip in tips]
    )


def write_table(path, images, tips):
    rows = (
        ",".join([str(image), *(f"{n:.9f}" for n in (*tip[:3, 3], *se3.quaternion(tip)))])
        for image, tip in zip(images, tips, strict=True)
    )
    path.write_text("\n".join(["image,x,y,z,qx,qy,qz,qw", *rows, ""]))
    return path


def write_stills(folder, seen, tips, target=BOARD):
    renderer = Renderer(OPTICS, target)
    for index, view in enumerate(seen):
        cv2.imwrite(str(folder / f"{index}.pgm"), renderer.render([view]))
    return write_table(folder / "views.csv", [f"{n}.pgm" for n in range(len(seen))], tips)


def write_bag(folder, time_offset, by_tf=False, duration=4.0):
    """The outside arm waving its camera over the board. Exposure is at stamp + `time_offset`."""
    store, renderer = get_typestore(Stores.ROS2_JAZZY), Renderer(OPTICS, BOARD)

    def make(kind, *fields):
        return store.types[kind.replace("/", "/msg/")](*fields)

    def header(time, frame=""):
        stamp = make("builtin_interfaces/Time", *divmod(round((1000 + time) * 1e9), 10**9))
        return make("std_msgs/Header", stamp, frame)

    def joints(time):
        waves = np.sin(time * np.array([1.3, 0.9, 1.7, 1.1, 2.1, 1.5]))
        q = waves * (0.04, 0.1, 0.1, 0.16, 0.2, 0.8)
        q[3] -= q[1] + q[2]
        return outside_arm.GOAL_JOINTS + q

    def arm_message(time):
        if not by_tf:
            fields = (outside_arm.NAMES[::-1], joints(time)[::-1].copy(), np.empty(0), np.empty(0))
            return make("sensor_msgs/JointState", header(time), *fields)
        tip = outside_arm.forward(joints(time))
        place = make("geometry_msgs/Vector3", *tip[:3, 3])
        turn = make("geometry_msgs/Quaternion", *se3.quaternion(tip))
        fields = (header(time, "base_link"), "tool0", make("geometry_msgs/Transform", place, turn))
        return make("tf2_msgs/TFMessage", [make("geometry_msgs/TransformStamped", *fields)])

    base_M_target = outside_arm.forward(joints(0)) @ MOUNT @ centred(BOARD, z=0.55)
    messages = [
        ("/tf" if by_tf else "/joint_states", t, arm_message(t))
        for t in np.arange(0, duration, 0.01)
    ]
    for time in np.arange(0, duration, 0.1):
        view = se3.inverse(outside_arm.forward(joints(time)) @ MOUNT) @ base_M_target
        fields = (480, 640, "mono8", 0, 640, renderer.render([view]).ravel())
        image = make("sensor_msgs/Image", header(time - time_offset, "optical"), *fields)
        messages.append(("/camera/image_raw", time + 0.05, image))
    with BagWriter(folder) as bag:
        for topic, kind in {topic: m.__msgtype__ for topic, _, m in messages}.items():
            bag.add_topic(topic, kind)
        for topic, time, message in sorted(messages, key=lambda entry: entry[1]):
            bag.write(topic, 1000 + time, store.serialize_cdr(message, message.__msgtype__))
    return folder
