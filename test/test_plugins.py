"""The example plugins do their jobs from outside the package, and broken ones do no harm."""

import csv
import os
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
import yaml
from support.cells import ROOT, sim_cell
from support.loops import AT_GOAL, OUTPUTS, PA10, commands, enabled, motion, tip
from support.plugins import EXAMPLES, NOT_NUMBERS, RAISING, Fault, install
from support.scenes import assert_near, pose

from pbvs_ros.cli.main import main
from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.target_file import load_target, read_target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.sim.loop import Loop, calibration
from pbvs_ros.sim.render import Renderer
from pbvs_ros.sim.scenario import SCENARIOS, Optics, cell_file
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.trackers import create_tracker

FILES = [cell_file("pa10"), EXAMPLES / "cell/plugins.yaml"]
BRACKET = EXAMPLES / "cell/bracket.target.yaml"
TILTED = pose(z=0.35, turn=(0, 0.45, 0))  # a goal


@pytest.fixture(autouse=True)
def installed(tmp_path_factory, monkeypatch):
    for folder in install(tmp_path_factory.mktemp("site")):
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)


@pytest.fixture
def spoil(monkeypatch):
    return lambda change: monkeypatch.setattr(Fault, "spoil", change)


@pytest.fixture
def constrained(tmp_path):
    def start(entry, scenario=PA10, **settings):
        (file := tmp_path / "constraints.yaml").write_text(yaml.safe_dump({"constraints": [entry]}))
        return enabled(scenario, guard__constraints=str(file), **settings)

    return start


def tilts(loop):
    """Of the tip, in the commands that the hardware has had."""
    return np.array([np.arccos(-loop.world.chain.pose(q)[2, 2]) for _, q in loop.trace.cycles[::3]])


@cache
def stopping_distance():
    """Of the tip, after a plain disable at 0.4 s."""
    (loop := enabled()).run(0.4)
    start = tip(loop)
    loop.supervisor.disable()
    return loop.run(0.9) and se3.separation(tip(loop), start)[0]


def assert_stops_within_its_limits(loop, *words):
    began, start = loop.now, tip(loop)
    assert not motion(loop).during(began - 0.1).is_still
    loop.run(0.9)
    assert motion(loop).during(began + 0.4).is_still and len(commands(loop))
    assert se3.separation(tip(loop), start)[0] < stopping_distance() + 0.005
    assert loop.state == "fault" and all(word in str(loop.supervisor.reason) for word in words)


def test_the_page_shows_the_examples_as_they_are():
    page = (ROOT / "docs/plugins.md").read_text()
    for name in ("image_based", "upright"):
        assert (EXAMPLES / f"my_plugins/{name}.py").read_text().split('"""\n\n', 1)[1] in page


def test_the_example_cell_arrives_on_rendered_images():
    optics = Optics(rate=15, surround=32)
    loop = Loop(load_cell(FILES, {"arm.rate": 100}), replace(SCENARIOS["pa10"], optics=optics))
    loop.enable()
    assert_near(loop.run(3.5).truths[-1][1], pose(z=0.35), 1.0, 0.5)


@pytest.mark.parametrize("estimator", ["iaekf", "sqpnp"])
def test_the_example_target_is_replayed(tmp_path, estimator):
    optics, truth = Optics(), pose(0.02, -0.01, 0.4, (0.3, -0.2, 2.5))
    renderer, camera = Renderer(optics, load_target(BRACKET)), calibration(optics)
    for index, seen in enumerate([truth] * 3 + [pose(1.0)]):
        cv2.imwrite(str(tmp_path / f"{index}.png"), renderer.render([seen]))
    matrix = {
        "rows": 3,
        "cols": 3,
        "data": [camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1],
    }
    lens = {"image_width": 640, "image_height": 480, "camera_matrix": matrix}
    lens["distortion_coefficients"] = {"rows": 1, "cols": 5, "data": [*camera.distortion, 0]}
    (tmp_path / "camera.yaml").write_text(yaml.safe_dump(lens))
    cell = {"camera": {"wrist": {"calibration": "camera.yaml"}}}
    (tmp_path / "cell.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": cell}}))
    flags = "--config", tmp_path / "cell.yaml", "--config", FILES[1], "--estimator", estimator
    assert main(["replay", *map(str, (tmp_path, *flags, "--out", tmp_path / "out"))]) == 0
    rows = list(csv.DictReader((tmp_path / "out/poses.csv").read_text().splitlines()))
    assert rows[2]["status"] == "tracking" != rows[3]["status"]
    assert [float(rows[2][axis]) for axis in "xyz"] == pytest.approx(truth[:3, 3], abs=0.002)


def test_the_example_law_moves_the_points_straighter_across_the_image_than_ours():
    def bend(law):
        start = np.add(PA10.goal_joints, [0, 0, 0, 0, 0, 0, 1.0])
        scenario = replace(PA10, start_joints=tuple(start), mount_xyz=(0, 0, 0.03))
        trace = enabled(scenario, control__law=law).run(3.5)
        assert trace.has_converged()
        paths = np.array([features.pixels @ (1, 1j) for _, features in trace.features])
        chords = paths[-1] - paths[0]
        return np.abs(((paths - paths[0]) / chords * abs(chords)).imag).max()

    assert bend("image_based") < bend("target_centred") / 4


@pytest.mark.parametrize("output", OUTPUTS)
def test_the_example_constraint_keeps_the_tool_upright(constrained, output):
    loop = constrained(
        {"kind": "upright", "max_tilt": 0.15}, AT_GOAL, arm__output=output, arm__rate=100
    )
    loop.aim(TILTED)
    loop.run(1.5)
    assert 0.13 < tilts(loop).max() < 0.15 and any('"upright"' in cause for cause in loop.causes)


def test_an_arm_that_starts_outside_a_constraint_gets_no_further_out_and_arrives(constrained):
    loop = constrained({"kind": "upright", "max_tilt": 0.1})
    assert loop.run(4.0).has_converged()
    assert tilts(loop)[0] > 0.2 and tilts(loop).max() < tilts(loop)[0] + 0.003


def test_an_arm_that_a_constraint_holds_back_comes_to_rest_and_says_so(constrained):
    loop = constrained({"kind": "faulty", "floor": 0.62}, arm__rate=100)
    loop.run(11.0)
    assert 0.62 < min(loop.world.chain.pose(q)[2, 3] for q in commands(loop)) < 0.625
    assert motion(loop).during(10.5).is_still and '"faulty"' in str(loop.supervisor.reason)


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        *(RAISING | NOT_NUMBERS).items(),
        ("not six numbers", lambda twist: twist[:3]),
        ("real numbers", lambda twist: 1j * twist),
        ("straight away", np.negative),
        ("far larger", lambda twist: 1e6 * twist),
    ],
)
def test_a_law_that_fails_stops_the_arm(spoil, words, fault):
    (loop := enabled(control__law="faulty")).run(0.4)
    spoil(fault)
    assert_stops_within_its_limits(loop, 'servo law "faulty"', words)


def test_a_law_that_wanders_off_is_stopped_and_named(spoil):
    (loop := enabled(AT_GOAL, control__law="faulty")).aim(pose(z=0.4))
    spoil(lambda twist: np.array([2 * np.linalg.norm(twist), 0, 0, 0, 0, 0]))
    start = tip(loop)
    loop.run(2.0)
    assert se3.separation(tip(loop), start)[0] < 0.2 and motion(loop).during(1.7).is_still
    assert loop.state == "fault" and 'law "faulty"' in str(loop.supervisor.reason)


def test_a_law_cannot_raise_the_gain_or_the_speed(spoil):
    spoil(lambda twist: 50 * twist)
    start = tuple(np.add(PA10.goal_joints, [0.1, 0, 0, 0, 0, 0, 0]))
    ours, theirs = (
        enabled(replace(PA10, start_joints=start), control__law=law, control__gain=1.0).run(1.5)
        for law in ("target_centred", "faulty")
    )
    assert theirs.final_error(0.1)[0] == pytest.approx(ours.final_error(0.1)[0], rel=0.2)


@pytest.mark.parametrize(
    ("law", "fault", "words"),
    [
        ("faulty", np.negative, "does not reduce an error in x"),
        ("faulty", lambda twist: twist * [1, 1, 1, 1, 0, 1], "does not reduce an error in ry"),
        ("missing", None, "raised AttributeError"),
        ("image_base", None, 'Did you mean "image_based"'),
    ],
)
def test_a_wrong_law_is_refused_before_anything_moves(spoil, law, fault, words):
    spoil(fault)
    with pytest.raises(InputError, match=words):
        enabled(control__law=law)


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        *(RAISING | NOT_NUMBERS).items(),
        ("gave 0 distances, not 1", lambda distances: []),
        ("absurdly large", lambda distances: 1e200 * distances),
        ("jumps", lambda _, random=np.random.default_rng(0): random.uniform(1, 2)),  # noqa: B008
    ],
)
def test_a_constraint_that_fails_stops_the_arm(constrained, spoil, words, fault):
    (loop := constrained({"kind": "faulty"})).run(0.4)
    spoil(fault)
    assert_stops_within_its_limits(loop, 'constraint "faulty"', words)
    loop.enable()
    assert loop.run(0.3) and motion(loop).during(0.8).is_still and loop.state == "fault"


def test_a_constraint_moves_no_arm_by_itself_and_lifts_no_other_limit(constrained):
    resting = constrained({"kind": "faulty", "floor": 5.0}, AT_GOAL)
    start = tip(resting)
    assert resting.run(1.0) and se3.separation(tip(resting), start)[0] < 0.001
    # It wants the tip far up, and the goal is above a ceiling too.
    ceiling = start[2, 3] + 0.02
    box = {"guard__workspace_min": [-1, -1, 0], "guard__workspace_max": [1, 1, ceiling]}
    loop = constrained({"kind": "faulty", "floor": 5.0}, AT_GOAL, **box)
    loop.aim(pose(z=0.45))
    loop.run(1.5)
    assert ceiling - 0.01 < max(loop.world.chain.pose(q)[2, 3] for q in commands(loop)) < ceiling


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"kind": "uprihgt"}, 'Did you mean "upright"'),
        ({"max_tilt": 0.2}, "has no kind"),
        (
            {"kind": "upright", "max_tilt": 20},
            'constraints.yaml: the constraint "upright": max_tilt',
        ),
        ({"kind": "upright", "max_tilt": "a"}, r"raised TypeError \(upright.py, line \d+\)"),
    ],
)
def test_a_wrong_constraint_is_refused_before_anything_moves(constrained, entry, words):
    with pytest.raises(InputError, match=words):
        constrained(entry)


@pytest.mark.parametrize("fault", [*RAISING.values(), *NOT_NUMBERS.values(), lambda p: p[:, :2]])
def test_a_target_kind_that_cannot_read_its_file_is_refused(spoil, tmp_path, fault):
    spoil(fault)
    with pytest.raises(InputError, match=r'mine\.yaml: the target kind "faulty"'):
        read_target({"kind": "faulty"}, tmp_path / "mine.yaml")


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        *RAISING.items(),
        ("not Features", lambda _: None),
        ("not finite", lambda _: Features(np.arange(4), np.full((4, 2), np.nan))),
        ("n×2", lambda _: Features(np.arange(4), np.ones((3, 2)))),
        ("from 0 to 3", lambda _: Features(np.arange(4) - 1, np.ones((4, 2)))),
    ],
)
def test_a_tracker_that_fails_finds_nothing_and_says_why(spoil, tmp_path, words, fault):
    tracker = create_tracker(read_target({"kind": "faulty"}, tmp_path / "mine.yaml"), sim_cell())
    spoil(fault)
    assert not tracker.track(np.zeros((480, 640), np.uint8), 0.0, calibration(Optics()))
    assert "FaultyTarget.find" in tracker.seen and words in tracker.seen


@pytest.mark.ros
@pytest.mark.slow
def test_the_examples_work_through_the_nodes_and_their_bag_replays(bench, tmp_path):
    from geometry_msgs.msg import PoseStamped

    from pbvs_ros.nodes.messaging.convert import from_pose

    (tmp_path / "limit.yaml").write_text("constraints: [{kind: upright, max_tilt: 0.3}]")
    (tmp_path / "more.yaml").write_text("/**: {ros__parameters: {guard.constraints: limit.yaml}}")
    flags = "--config", FILES[1], "--config", tmp_path / "more.yaml", "--record", tmp_path / "bag"
    up = bench.up(FILES[0], *flags, "--only", "generator,controller,estimation,simulator")
    truths = bench.listen(PoseStamped, "/pbvs/sim/truth")
    bench.start_servoing()
    bench.wait_for_state("converged")
    assert_near(from_pose(truths[-1].pose), pose(z=0.35), 1.5, 0.7)
    bench.aim(TILTED)
    bench.wait_for(lambda: bench.said('the constraint "upright"'))
    bench.pause(1.5)
    assert 0.25 < max(np.arccos(min(from_pose(t.pose)[2, 2], 1.0)) for t in truths[-20:]) < 0.305
    up.terminate()
    up.wait(30)
    assert bench.pbvs("replay", tmp_path / "bag", "--out", tmp_path)[0] == 0
    rows = list(csv.DictReader((tmp_path / "poses.csv").read_text().splitlines()))
    assert sum(row["status"] == "tracking" for row in rows) > 0.9 * len(rows)
