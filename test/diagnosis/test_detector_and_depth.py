"""What `doctor` and `init` make of a detector and of depth."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.detector_loop import PART, header
from support.patterns import pattern
from support.scenes import CAMERA

from pbvs_ros.config.cell import load_cell
from pbvs_ros.diagnosis.depth import check_depth
from pbvs_ros.diagnosis.detector import DETECTOR, check_detector
from pbvs_ros.diagnosis.draft_cell import draft_cell
from pbvs_ros.diagnosis.draft_target import draft_target
from pbvs_ros.diagnosis.survey import Endpoint, Graph, Level, Stream, Survey
from pbvs_ros.diagnosis.topics import check_images
from pbvs_ros.estimation import View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.vision.detections import Detection, Detections
from pbvs_ros.vision.features import Features

CELL = load_cell([], {"target": "t.yaml", "camera.wrist.depth_topic": "/depth"})
POSE, IMAGE = "geometry_msgs/msg/PoseStamped", "sensor_msgs/msg/Image"


def graph_of(topics):
    graph = Graph()
    graph.publishers.update({name: [Endpoint("/n", kind, True)] for name, kind in topics.items()})
    return graph


def complaints(findings):
    return " ".join(f"{f.fact} {f.remedy}" for f in findings if f.level is not Level.OK)


@pytest.mark.parametrize(
    ("count", "age", "seen", "words"),
    [
        (4, 0.5, "", ""),
        (0, 0.5, "", "/tag/pose"),
        (4, 1.5, "", "1500 ms old"),
        (4, 0.0, "", "time of sending"),
        (4, 0.5, "the detector reports cup", "reports cup"),
    ],
)
def test_a_detector_is_checked(count, age, seen, words):
    stamps, found = 10 + np.arange(count) / 2, () if seen else (Detection(se3.pose((0, 0, 1))),)
    survey = Survey(graph_of({"/tag/pose": POSE}))
    survey.streams[DETECTOR] = Stream(list(stamps), list(stamps + age))
    survey.detections = [Detections(header(stamp, "optical"), found, seen) for stamp in stamps]
    said = complaints(check_detector(CELL, survey, PART, "/pbvs"))
    assert words in said and bool(said) == bool(words)


@pytest.mark.parametrize(
    ("metres", "words"), [(0.5, ""), (0.0, "holes"), (0.6, "1.20 times"), (None, "0 of 1")]
)
def test_depth_is_checked(metres, words):
    tag, survey = pattern("marker"), Survey()
    view = View(
        0, Features(np.arange(4), CAMERA.project(tag.points + np.array([0, 0, 0.5]))), CAMERA
    )
    depth = None if metres is None else Depth(np.full((480, 640), metres, np.float32), CAMERA)
    survey.streams["/depth"], survey.views["wrist"] = Stream([0], [0]), [replace(view, depth=depth)]
    said = complaints(check_depth(CELL, "wrist", survey, tag, "/pbvs"))
    assert words in said and bool(said) == bool(words)


def test_init_takes_a_detector_but_not_the_arms_own_pose():
    arm = {"/tcp_pose_broadcaster/pose": POSE, "/goal_pose": POSE}
    assert not draft_target(graph_of(arm)) and not draft_target(Graph(frames={"linear_stage"}))
    graph = graph_of(arm | {"/detector/pose": POSE})
    assert yaml.safe_load(draft_target(graph)) == {"kind": "detected", "topic": "/detector/pose"}
    assert "images" not in draft_cell(graph, None, "t.yaml", is_detected=True)[1]
    assert yaml.safe_load(draft_target(Graph(frames={"tag36h11:3"})))["frame"] == "tag36h11:3"


def test_init_prefers_aligned_depth():
    names = "color/image_raw", "depth/image_rect_raw", "aligned_depth_to_color/image_raw"
    text, _ = draft_cell(graph_of({f"/camera/{name}": IMAGE for name in names}), None, "t.yaml")
    camera = yaml.safe_load(text)["/**"]["ros__parameters"]["camera"]["wrist"]
    assert (camera["image_topic"][8:], camera["depth_topic"][8:]) == names[::2]


def test_init_goes_by_the_topics_types_and_not_by_their_names():
    packed, info = "sensor_msgs/msg/CompressedImage", "sensor_msgs/msg/CameraInfo"
    topics = {
        "/a/disparity": "stereo_msgs/msg/DisparityImage",
        "/a/camera_info": info,
        "/a/image/zstd": packed,
        "/usb/camera_info": info,
        "/usb/image_compressed": packed,
    }
    for more, chosen in (({}, "/usb/image_compressed"), ({"/usb/video": IMAGE}, "/usb/video")):
        text, _ = draft_cell(graph_of(topics | more), None, "t.yaml")
        camera = yaml.safe_load(text)["/**"]["ros__parameters"]["camera"]["wrist"]
        assert (camera["image_topic"], camera["info_topic"]) == (chosen, "/usb/camera_info")


def test_doctor_names_a_topic_of_another_type():
    survey = Survey(graph_of({"/camera/image_raw": POSE, "/video": IMAGE}))
    said = complaints(check_images(CELL, "wrist", survey, "/pbvs"))
    assert f"carries {POSE}" in said and "one of: /video" in said
