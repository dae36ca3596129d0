"""`pbvs up --view` against an outside arm, which is judged by its motion."""

import math
import os
import re
import subprocess
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest
from support.browsing import Tab, chromium
from support.cells import CELL, sim_cell, write_cell

from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.chain import load_chain

pytestmark = pytest.mark.ros
# Drawing the 3D scene in software would starve the nodes. The panel and its buttons are HTML.
NO_SCENE = """for (const name of ["Arrays", "Elements", "ArraysInstanced", "ElementsInstanced"])
    WebGL2RenderingContext.prototype["draw" + name] = () => {}
window.requestAnimationFrame = f => setTimeout(() => f(performance.now()), 200)
window.cancelAnimationFrame = clearTimeout"""


def address(up):
    return next(found[0] for line in up.stdout if (found := re.search(r"http://\S+", line)))


def heard_by_viewer(bench):
    return {
        topic
        for topic, _ in bench.node.get_topic_names_and_types()
        for info in bench.node.get_subscriptions_info_by_topic(topic)
        if info.node_name.startswith("viewer")
    }


def test_the_page_watches_and_stops_the_arm_and_is_deaf_while_closed(bench, tmp_path):
    from support.bench import is_running

    bench.start_outside()
    up = bench.up(write_cell(tmp_path), "--view", stdout=subprocess.PIPE, text=True)
    url = address(up)
    viewer = bench.pid_of(up, "tools.viewer")
    assert os.getpriority(os.PRIO_PROCESS, viewer) > os.getpriority(os.PRIO_PROCESS, up.pid)
    bench.wait_for(lambda: "viewer" in bench.node.get_node_names() and bench.states)
    assert not heard_by_viewer(bench)
    with Tab(url) as tab:
        bench.wait_for(lambda: "To the goal" in tab.text and "not enabled" in tab.text)
        assert "/pbvs/target" in heard_by_viewer(bench) and not tab.find("Start servoing")
        bench.start_servoing()
        bench.wait_for_motion()
        tab.press("Stop")
        bench.wait_for_rest()
        bench.wait_for(lambda: "Stop is confirmed" in tab.text)
        assert float(re.search(r"goal: <b>(\S+) mm", tab.text)[1]) > 10
        assert "converged" not in bench.states
    bench.wait_for(lambda: not heard_by_viewer(bench))
    up.terminate()
    assert up.wait(20) == 0 and not is_running(viewer)


@pytest.mark.slow
def test_in_chromium_stop_halts_a_moving_arm_and_there_is_no_start(bench, tmp_path):
    slowly = CELL.replace("rate: 1000", "rate: 100")
    slowly += "    control: {max_linear_speed: 0.004, max_angular_speed: 0.02}\n"
    with chromium() as browser:
        bench.start_outside()
        up = bench.up(write_cell(tmp_path, slowly), "--view", stdout=subprocess.PIPE, text=True)
        page = browser.new_page(viewport={"width": 900, "height": 300})
        page.add_init_script(NO_SCENE)
        page.goto(f"{address(up)}?fixedDpr=0.1", timeout=120_000)
        page.get_by_text("Servoing is off").wait_for(timeout=120_000)
        bench.wait_for(lambda: bench.states)
        assert not page.get_by_text("Start servoing").count()
        start, stop = bench.joints(), page.get_by_role("button", name="Stop").bounding_box()
        bench.pause(0.5)
        assert np.array_equal(bench.joints(), start) and set(bench.states) == {"idle"}
        bench.start_servoing()
        bench.wait_for_motion()
        assert bench.states[-1] == "servoing"
        page.mouse.click(stop["x"] + stop["width"] / 2, stop["y"] + stop["height"] / 2)
        bench.wait_for_state("idle")
        bench.wait_for_rest()
        rest = bench.joints()
        bench.pause(2.0)
        assert np.abs(bench.joints() - rest).max() < 1e-5
        assert not {"converged", "fault"} & set(bench.states)


def test_stop_works_though_the_page_cannot_be_drawn(bench, tmp_path):
    from std_srvs.srv import SetBool

    from pbvs_ros.nodes.bringup.context import ros_context
    from pbvs_ros.nodes.tools.viewer.live import LiveView
    from pbvs_ros.viewer.server import PrivateServer

    asked, server = [], PrivateServer()
    bench.node.create_service(SetBool, "/pbvs/enable", lambda q, a: asked.append(q.data) or a)
    with ExitStack() as stack:
        stack.callback(server.stop)
        stack.enter_context(ros_context([]))
        cell = sim_cell(camera__wrist__calibration=str(tmp_path / "on another host.yaml"))
        view, tab = LiveView(server, cell, "/pbvs", False), stack.enter_context(Tab(server.url))
        bench.wait_for(lambda: view.step() or "on another host.yaml" in tab.text)
        bench.wait_for(lambda: tab.press("Stop") or view.step() or asked)
    assert not any(asked)


@pytest.mark.parametrize("may_move", [False, True])
def test_only_a_page_with_the_flag_enables_and_none_sends_a_pose_to_an_enabled_cell(
    bench, may_move
):
    from geometry_msgs.msg import PoseStamped
    from std_srvs.srv import SetBool

    from pbvs_ros.nodes.bringup.context import ros_context
    from pbvs_ros.nodes.tools.viewer.commands import Commands

    asked, poses = [], bench.listen(PoseStamped, "/pbvs/initial_pose")
    bench.node.create_service(SetBool, "/pbvs/enable", lambda q, a: asked.append(q.data) or a)
    with ros_context([]):
        commands = Commands("/pbvs", may_move)
        bench.wait_for(lambda: commands.enable(False) or asked)
        bench.wait_for(
            lambda: "starts again" in commands.place(se3.pose((0, 0, 1)), False) and poses
        )
        commands.enable(True)
        for is_enabled in (True, None):
            commands.place(se3.pose((0, 0, 2)), is_enabled)
        bench.pause(0.5)
        commands.destroy_node()
    assert any(asked) == may_move
    assert np.allclose([pose.pose.position.z for pose in poses], 1)


def test_markers_are_drawn_until_they_are_deleted(bench):
    from support.bench import LATCHED
    from visualization_msgs.msg import Marker, MarkerArray

    from pbvs_ros.nodes.tools.viewer.obstacle_watch import ObstacleWatch

    chain, watch = load_chain(sim_cell()), ObstacleWatch(bench.node)
    drawn = partial(watch.by_link, chain, q := np.full(7, 0.3))
    cube, broken = Marker(type=Marker.CUBE), Marker(id=1, type=Marker.SPHERE)
    cube.header.frame_id, cube.scale.x, cube.scale.y, cube.scale.z = "tool0", 0.1, 0.1, 0.1
    broken.scale.x, broken.pose.position.x = 1.0, math.nan
    publisher = bench.node.create_publisher(MarkerArray, "/obstacles", LATCHED)
    publisher.publish(MarkerArray(markers=[cube, broken]))
    bench.wait_for(drawn)
    corners = se3.transform(se3.inverse(chain.pose(q)), drawn()["base_link"].reshape(-1, 3))
    assert np.allclose(np.abs(corners), 0.05)
    publisher.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
    bench.wait_for(lambda: not drawn())
