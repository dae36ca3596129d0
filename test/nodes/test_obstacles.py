"""Obstacles from a topic, and the guard's markers."""

import numpy as np
import pytest
from geometry_msgs.msg import Point, Vector3
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA, Header
from support import outside_arm
from support.bench import LATCHED
from support.cells import CELL, write_cell
from support.scenes import pose
from visualization_msgs.msg import Marker, MarkerArray

from pbvs_ros.nodes.messaging.cdr import elements
from pbvs_ros.nodes.messaging.convert import to_pose

pytestmark = pytest.mark.ros
BALL = "obstacles: [{name: tool, sphere: 0.02, frame: tool0}]"


def marker(name, kind, size, place, frame="base_link", **fields):
    scale = Vector3(**dict(zip("xyz", map(float, size), strict=True)))
    header = Header(frame_id=frame)
    return Marker(header=header, ns=name, type=kind, scale=scale, pose=to_pose(place), **fields)


def test_markers_are_read_as_rclpy_wrote_them():
    points = [Point(x=1.0, y=2.0, z=float(z)) for z in range(3)]
    sent = [
        marker(
            "é" * n,
            Marker.CUBE,
            (1, 2, n),
            pose(),
            id=-n,
            text="t" * n,
            points=points[: n % 4],
            colors=[ColorRGBA()] * (n % 3),
            frame_locked=n > 4,
        )
        for n in range(9)
    ]
    read = elements(serialize_message(MarkerArray(markers=sent)), "visualization_msgs/Marker")
    for theirs, ours in zip(sent, read, strict=True):
        assert all(
            ours[key] == getattr(theirs, key) for key in ("ns", "id", "text", "frame_locked")
        )
        assert ours["points"].tolist() == [[p.x, p.y, p.z] for p in theirs.points]
        assert ours["scale"]["z"] == theirs.scale.z


def test_a_wall_from_the_topic_holds_the_arm_back_until_it_is_deleted(bench, tmp_path):
    (tmp_path / "shapes.yaml").write_text(BALL)
    bench.start_outside()
    publisher = bench.node.create_publisher(MarkerArray, "/pbvs/obstacles", LATCHED)
    publisher.publish(MarkerArray(markers=[marker("lost", Marker.CUBE, (1, 1, 1), pose(), "map")]))
    shapes = bench.listen(MarkerArray, "/pbvs/shapes", LATCHED)
    nearest = bench.listen(MarkerArray, "/pbvs/nearest")
    text = CELL.replace("1000", "250") + "    guard:\n      obstacles: shapes.yaml\n"
    bench.up(write_cell(tmp_path, text))
    bench.wait_for(lambda: bench.said("tracking") and bench.said('frame "map" is not a link'))
    assert not bench.enable().success

    start, goal = (outside_arm.forward(q)[:3, 3] for q in (bench.joints(), outside_arm.GOAL_JOINTS))
    middle, way = (start + goal) / 2, (goal - start) / np.linalg.norm(goal - start)
    place = pose(*middle)
    place[:3, :3] = (axes := np.linalg.svd(way[None])[2].T) * np.linalg.det(axes)  # x: the way
    wall = marker("wall", Marker.CUBE, (0.001, 3, 3), place)
    label = marker("label", Marker.TEXT_VIEW_FACING, (1, 1, 1), pose(*start))
    publisher.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL), wall, label]))
    bench.start_servoing()
    bench.wait_for(lambda: bench.said("tool and wall 0 would come too close"))
    bench.pause(1.0)
    gap = (middle - outside_arm.forward(bench.joints())[:3, 3]) @ way - 0.0205
    assert 0.01 < gap < 0.02
    assert nearest[-1].markers[1].text.startswith("tool and wall 0: 1")
    assert [(m.ns, m.header.frame_id) for m in shapes[-1].markers] == [("tool", "tool0")]

    publisher.publish(MarkerArray(markers=[Marker(ns="wall", action=Marker.DELETE)]))
    bench.wait_for_state("converged")
