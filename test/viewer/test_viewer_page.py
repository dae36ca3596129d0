"""What the page shows, and a mesh that is dragged into place in a replay."""

import html
import re
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import yaml
from support.browsing import Tab, chromium, step_until
from support.cells import sim_cell
from support.mesh_scenes import OPTICS, START, film, part
from support.scenes import assert_near

from pbvs_ros.config.files import shipped
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import load_target
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.config.targets.fields import initial_pose
from pbvs_ros.control.freedom import Freedom
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.recording.source import Shot, Source
from pbvs_ros.sim.loop import calibration
from pbvs_ros.viewer.health import CONTROLLER, Health, Report
from pbvs_ros.viewer.page import Page
from pbvs_ros.viewer.playback import Playback
from pbvs_ros.viewer.server import PrivateServer
from pbvs_ros.viewer.shapes import Shapes
from pbvs_ros.viewer.snapshot import CameraView, Snapshot, Status, Tone
from pbvs_ros.vision.features import Features

MARKUP = '<img src=x onerror="window.ran=1"> {1+1} **b**'


class Clip(Source):
    """Two frames of the jack, and one that could not be read."""

    def shots(self, with_colour=False):
        clip = film(part(), 2)
        for index, (image,) in enumerate(clip.frames):
            yield Shot(0, index / 30, image, clip.cameras[0], np.eye(4))
        yield Shot(0, 1.0, problem=MARKUP)


@pytest.fixture
def server():
    yield (server := PrivateServer(0))
    server.stop()


def playback(server, first_pose):
    cell = sim_cell(estimator="vvs_wls")
    cell = replace(cell, robot=Cell().robot)
    return Playback(server, cell, replace(part(), initial_pose=first_pose), lambda: Clip(None))


def kept_pose(text):
    return initial_pose(yaml.safe_load(re.search(r"initial_pose:.*\n.*\n.*?\]", text)[0]))


def health(state, enabled, message="", **others):
    health = Health()
    values = {"state": state, "enabled": enabled}
    health.reports = {CONTROLLER: Report(10.0, True, message or state, values)} | others
    return health


def test_the_status_gives_each_nodes_reason():
    status = health(
        "idle",
        "false",
        "idle: not enabled",
        feature_extractor=Report(10.0, False, "no images on /image", {}),
        pose_estimator=Report(10.0, True, "tracking", {}),
        trajectory_generator=Report(1.0, True, "moving the arm", {}),
    ).status(10.5)
    assert dict(status.reasons) == {
        CONTROLLER: "not enabled",
        "feature_extractor": "no images on /image",
        "trajectory_generator": "has fallen silent",
    }


def test_the_status_never_calls_an_arm_stopped_that_may_move():
    assert health("lost", "false").status(10.5).headline.startswith("Stopped")
    assert "may go on" in health("lost", "true").status(10.5).headline
    silent = health("idle", "false")
    assert silent.status(20.0).tone is Tone.WARNING and silent.is_enabled(20.0) is None


def test_obstacles_are_drawn_on_the_link_that_carries_them(tmp_path):
    (file := tmp_path / "obstacles.yaml").write_text(
        "obstacles:\n- {box: [0.2, 0.4, 0.6], xyz: [1, 0, 0]}\n"
        "- {cylinder: [0.02, 0.1], xyz: [0, 0, 0.05], frame: tool0}"
    )
    cell = sim_cell(**{"guard.obstacles": str(file)})
    shapes = Shapes(cell, load_chain(cell))
    box, tool = (shapes.by_link[link][-1].vertices for link in ("base_link", "tool0"))
    assert np.allclose([box.min(axis=0), box.max(axis=0)], [[0.9, -0.2, -0.3], [1.1, 0.2, 0.3]])
    assert np.allclose([tool.min(axis=0), tool.max(axis=0)], [[-0.02, -0.02, 0], [0.02, 0.02, 0.1]])
    assert shapes.by_link["base_link"][0].colour == (41, 89, 153) and not shapes.notes


def test_an_arm_whose_meshes_are_missing_is_drawn_as_rods(tmp_path):
    with open(sim_cell().robot.urdf) as file:
        text = re.sub("<cylinder .*?/>", '<mesh filename="package://gone/a.stl"/>', file.read())
    (urdf := tmp_path / "arm.urdf").write_text(text)
    cell = sim_cell(**{"robot.urdf": str(urdf)})
    shapes = Shapes(cell, load_chain(cell))
    assert np.ptp(shapes.by_link["s1_link"][0].vertices[:, 2]) == pytest.approx(0.317)
    assert "package://gone/a.stl was not found" in shapes.notes[0]


@pytest.mark.parametrize("name", ["jack", "tag", "square", "part", "detected"])
def test_each_kind_of_target_is_drawn_with_its_error(server, name):
    target = (
        DetectedTarget() if name == "detected" else load_target(shipped(f"sim/{name}.target.yaml"))
    )
    view = CameraView(
        np.zeros((480, 640), np.uint8), calibration(OPTICS), np.eye(4), Features(), START
    )
    estimate = Estimate(0.0, START, np.zeros(6), 1e-6 * np.eye(12))
    goal = se3.plus(START, np.array([0.003, 0.004, 0, 0, 0, 0]))
    snapshot = Snapshot(
        Status(Tone.CALM, MARKUP), target, {"wrist": view}, None, None, estimate, np.eye(4), goal
    )
    Page(server, Cell(), "cell", str).show(snapshot, snapshot.error(Freedom()))
    with Tab(server.url) as tab:
        step_until(tab.read, lambda: "5.00 mm, 0.00°" in tab.text and "3.00 mm, 0.17°" in tab.text)
        assert html.escape(MARKUP) in tab.text and "<img" not in tab.text


def test_a_drag_finds_a_mesh_whose_first_pose_was_wrong(server):
    player = playback(server, se3.pose((0.12, -0.1, 0.6)))
    with Tab(server.url) as tab:
        step_until(player.step, lambda: tab.find("Place the mesh"))
        tab.press("Place the mesh")
        step_until(player.step, lambda: "Drag the arrows" in tab.text)
        assert "The target is not found" in tab.text
        tab.drag((0.0, 0.0, -0.3))
        step_until(player.step, lambda: "behind the camera" in tab.text)
        rough = se3.plus(START, np.array([0.005, 0, 0, 0, 0, 0.05]))
        centre = se3.transform(rough, part().centre)
        tab.drag(centre.tolist(), np.roll(se3.quaternion(rough), 1).tolist())
        step_until(player.step, lambda: "The target is tracked" in tab.text)
        assert_near(kept_pose(tab.text), rough, 0.2, 0.05)
        tab.press("Place the mesh", False)
        step_until(player.step, lambda: html.escape(MARKUP) in tab.text)


def test_in_chromium_text_stays_text_and_the_mouse_drags_the_mesh(server):
    with chromium() as browser:
        player, requests = playback(server, START), []
        page = browser.new_page(viewport={"width": 820, "height": 700})
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"{server.url}?fixedDpr=0.25", timeout=120_000)
        place = page.get_by_label("Place the mesh")
        step_until(player.step, place.is_visible)
        page.get_by_label("Play").uncheck()
        page.get_by_role("textbox").first.fill("1")
        step_until(player.step, lambda: MARKUP in page.inner_text("body"))
        assert page.evaluate("window.ran") is None
        page.get_by_role("textbox").first.fill("0")
        step_until(player.step, place.is_visible)
        place.check()
        step_until(player.step, lambda: "Drag the arrows" in page.inner_text("body"))

        def drag_the_red_arrow():
            page.mouse.move(288, 347)
            page.mouse.down()
            page.mouse.move(318, 347, steps=2)
            page.mouse.up()
            for _ in range(10):
                player.step()

        step_until(drag_the_red_arrow, lambda: "initial_pose" in page.inner_text("body"))
        assert kept_pose(page.inner_text("body"))[0, 3] > START[0, 3] + 0.01
        assert {url.split("?")[0] for url in requests if url.startswith("http")} == {server.url}


def test_in_chromium_the_page_reaches_no_other_and_no_other_reaches_it(server, tmp_path):
    fetch = "url => fetch(url, {mode: 'no-cors'}).then(() => true, () => false)"
    dial = """url => new Promise(tell => Object.assign(
        new WebSocket(url), {onopen: () => tell(true), onerror: () => tell(false)}))"""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with chromium() as browser, ThreadingHTTPServer(("127.0.0.1", 0), handler) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page, other_url = browser.new_page(), f"http://127.0.0.1:{other.server_port}"
        reached = []
        for url in (other_url, server.url):
            page.goto(url, timeout=120_000, wait_until="commit")
            socket = server.url.replace("http", "ws", 1)
            reached.append((page.evaluate(fetch, other_url), page.evaluate(dial, socket)))
        other.shutdown()
    assert reached == [(True, False), (False, True)]
