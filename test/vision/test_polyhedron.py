from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.cells import sim_cell
from support.scenes import CAMERA, OPTICS, pose, view

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import load_target
from pbvs_ros.errors import InputError
from pbvs_ros.estimation import Estimate
from pbvs_ros.estimation.selection import Selector
from pbvs_ros.geometry import se3
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.render import Renderer
from pbvs_ros.sim.scenario import SCENARIOS
from pbvs_ros.vision.trackers import create_tracker

BOX = {
    "kind": "polyhedron",
    "vertices": [
        [x, y, z]
        for z in (0, 0.06)
        for x, y in ((-0.08, -0.06), (0.08, -0.06), (0.08, 0.06), (-0.08, 0.06))
    ],
    "faces": [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 3, 7, 4]],
}
PLACES = [(-0.05, -0.035), (0.04, -0.04), (0.055, 0.02), (-0.03, 0.035), (0, 0)]
DOTS = {  # on the front, and in another layout on the back
    "dots": [[x, y, 0, 0.007] for x, y in PLACES] + [[y, 0.7 * x, 0.06, 0.007] for x, y in PLACES],
    "normals": [[0, 0, -1]] * 5 + [[0, 0, 1]] * 5,
}
TILTED = pose(turn=(0.5, -0.5, 0.2))


def write(folder, **fields):
    (folder / "box.yaml").write_text(yaml.safe_dump(BOX | fields))
    return folder / "box.yaml"


def miss(features, target, truth):
    return np.abs(
        features.pixels - CAMERA.project(se3.transform(truth, target.points[features.ids]))
    ).max()


def test_edges_are_followed_from_a_rough_start(tmp_path):
    start = {"xyz": [0.004, -0.003, 0.46], "quaternion_xyzw": se3.quaternion(TILTED).tolist()}
    target = load_target(write(tmp_path, initial_pose=start))
    renderer, tracker = Renderer(OPTICS, target), create_tracker(target, Cell())
    assert len(target.segments) == 12 and target.visible(TILTED).sum() == 7
    for frame in range(15):
        truth = se3.plus(TILTED, frame * np.array([0.003, 0, 0, 0, 0, 0.02]))
        features = tracker.track(renderer.render([truth]), frame / 30, CAMERA)
        assert len(features) >= 6 and miss(features, target, truth) < 0.6
    assert not tracker.track(renderer.render([pose(x=0.6)]), 0.5, CAMERA)


@pytest.mark.parametrize("turn", [0.4, np.pi - 0.4])
def test_dots_on_either_side_find_the_edges(tmp_path, turn):
    target, truth = load_target(write(tmp_path, **DOTS)), pose(turn=(0, turn, 0))
    features = create_tracker(target, Cell()).track(
        Renderer(OPTICS, target).render([truth]), 0, CAMERA
    )
    assert (features.ids >= 8).sum() == 5 and (features.ids < 8).sum() >= 4
    assert miss(features, target, truth) < 0.5


def test_selection_passes_over_what_the_target_hides(tmp_path):
    target = load_target(write(tmp_path, **DOTS))
    selector = Selector(target, 100)
    selector.note(view(target, 0, TILTED, np.random.default_rng(0)))
    chosen = selector.select(Estimate(0, TILTED, np.zeros(6), np.eye(12)))[0]
    assert (chosen < 8).sum() == 7 and chosen[chosen >= 8].tolist() == [8, 9, 10, 11, 12]


@pytest.mark.parametrize("features", ["segments", "mixed"])
def test_the_loop_closes_on_segments(tmp_path, features):
    cell = sim_cell(
        target=str(write(tmp_path, **DOTS)),
        filter__features=features,
        goal__quaternion_xyzw=[0.2, 0.2, 0, 1],
    )
    loop = Loop(cell, replace(SCENARIOS["pa10"], start_joints=(0.1, 0.45, 0, 1.25, 0, 1.45, 0.3)))
    loop.enable()
    assert loop.run(4.5).has_converged(), loop.trace.final_error()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "initial_pose is missing"),
        ({"faces": [[0, 2, 1, 3]]}, "convex"),
        ({"faces": [[0, 1, 9]]}, "from 0 to 7"),
    ],
)
def test_mistakes_are_named(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        load_target(write(tmp_path, **fields))
