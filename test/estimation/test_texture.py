"""The model-free particle filter on images, with no target but what is there."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.cells import VISP_IMAGES, needs_visp, sim_cell
from support.flying import Flight, blobs, speckle, table
from support.patterns import DATA, needs_data
from support.scenes import SCATTER, SQUARE, assert_near, pose

from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.goal import save_goal
from pbvs_ros.config.groups.servoing import GoalSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import load_target
from pbvs_ros.config.targets.texture import Texture
from pbvs_ros.errors import InputError
from pbvs_ros.estimation import Setup, View, create_estimator
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS
from pbvs_ros.vision.features import Features

DESIRED = pose(z=0.4, turn=(0.2, -0.1, 0))
SCENES = {
    "flat": (table, 2.0),
    "relief": (lambda: table(heights=(0.04, 0.07, 0.1, 0.13)), -1.5),
    "four light dots": (lambda: blobs(SQUARE), 0.5),
    "six dark dots": (lambda: blobs(SCATTER, 220, 40), 2.5),
}


def slow(case):
    return pytest.param(case, marks=pytest.mark.slow)


def create(cell=None):
    return create_estimator("epipolar_pf", Setup(Texture(), cell or Cell()))


@pytest.mark.parametrize(
    "scene", [slow("flat"), "relief", slow("four light dots"), "six dark dots"]
)
def test_a_taught_image_is_reached_from_afar_in_other_light(scene):
    plates, turn = SCENES[scene]
    flight = Flight(plates(), DESIRED, obedience=0.75)
    goal = flight.teach(estimator := create())
    flight.pose = pose(0.04, -0.03, 0.6, (-0.3, 0.25, 0)) @ pose(z=0, turn=(0, 0, turn))
    flight.light = 0.7
    flight.servo(estimator, goal, 8)
    assert_near(flight.pose, DESIRED, 0.2, 0.05)


def test_a_pure_turn_moves_the_camera_nowhere():
    flight = Flight(table(), pose(z=0.4))
    goal = flight.teach(estimator := create())
    flight.pose = pose(z=0.4, turn=(0, 0, np.pi / 2))
    for _ in range(10):
        flight.servo(estimator, goal, 0.5)
        assert np.linalg.norm(flight.pose[:3, 3] - (0, 0, 0.4)) < 0.001
    assert_near(flight.pose, pose(z=0.4), 0.2, 0.1)


def test_darkness_and_another_scene_give_no_pose_and_the_taught_one_is_found_again():
    flight = Flight(plates := table(), DESIRED)
    goal = flight.teach(estimator := create())
    for flight.plates in ([], table(seed=1), blobs(SQUARE)):
        assert all(flight.look(estimator) is None for _ in range(12))
    flight.plates, flight.pose = plates, pose(-0.05, 0.02, 0.5, (0, 0.2, 1.0))
    flight.servo(estimator, goal, 5)
    assert_near(flight.pose, DESIRED, 0.5, 0.1)


def test_a_blank_image_gives_no_pose():
    assert Flight([], DESIRED).look(create()) is None


def test_something_that_moves_through_the_view_is_left_out():
    flight = Flight(plates := table(), DESIRED)
    flight.plates = [*plates, (picture := speckle(np.random.default_rng(2), 150), (-0.1, 0, -0.01))]
    goal = flight.teach(estimator := create())
    for frame in range(30):
        flight.plates[-1] = picture, (-0.1 + 0.001 * frame, 0, -0.01)
        assert_near(flight.look(estimator), goal, 1, 0.3)


def test_corners_are_replenished_out_of_sight_of_the_taught_image_and_back():
    flight = Flight(table(), start := pose(0.25, 0, 0.3))
    goal = flight.teach(estimator := create())
    for x in np.linspace(0.25, -0.25, 60):  # jogged, so that nothing gives the scale
        flight.pose = pose(x, 0, 0.3)
        seen = flight.look(estimator)
    assert_near(seen, pose(-0.5 * 0.5 / 0.3, 0, 0.5), 30, 2)
    flight.servo(estimator, goal, 7)
    assert_near(flight.pose, start, 0.5, 0.1)


def test_the_simulated_arm_returns_to_an_image_taught_before_a_restart(tmp_path):
    (target := tmp_path / "table.yaml").write_text("kind: texture\ndistance: 1.0")
    files = {"target": str(target), "goal__file": str(tmp_path / "goal.yaml")}
    cell, scenario = sim_cell(estimator="epipolar_pf", **files), SCENARIOS["pa10"]
    lesson = Loop(cell, replace(scenario, start_joints=scenario.goal_joints))
    lesson.run(0.3)
    lesson.teach()
    loop = Loop(cell, scenario)
    loop.aim(lesson.supervisor.goal)
    loop.enable()
    loop.run(6.0)
    assert loop.state == "converged"
    assert_near(loop.world.truth(), lesson.world.truth(), 0.3, 0.1)


def test_a_taught_goal_without_its_image_is_refused(tmp_path):
    cell = Cell(goal=GoalSettings(file=str(tmp_path / "goal.yaml")))
    save_goal(cell, Flight(table(), DESIRED).teach(create(cell)))
    create(cell)
    (tmp_path / "goal.view.json").unlink()
    with pytest.raises(InputError, match=r"goal\.yaml: the image .* is not in goal\.view\.json"):
        create(cell)


@pytest.mark.parametrize(
    ("line", "message"), [("distance: 0", "from 0.01 to 50"), ("distanse: 1", '"distance"')]
)
def test_a_bad_texture_file_is_named(line, message, tmp_path):
    (path := tmp_path / "table.yaml").write_text(f"kind: texture\n{line}")
    with pytest.raises(InputError, match=f"table.yaml: .*{message}"):
        load_target(path)


@needs_visp
def test_the_turn_around_visps_castle_is_found_without_its_model():
    folder, camera = VISP_IMAGES / "mbt-depth/Castle-simu", Camera(640, 480, 700, 700, 320, 240)
    estimator, turns = create(), []
    for frame, path in enumerate(sorted((folder / "Images").iterdir())):
        image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        turns.append(estimator.correct(View(frame / 30, Features(), camera, image=image)))
    truths = [np.loadtxt(path) for path in sorted((folder / "CameraPose").iterdir())]
    errors = [
        se3.separation(turn.base_M_target, truth @ se3.inverse(truths[0]))[1]
        for turn, truth in zip(turns, truths, strict=True)
    ]
    assert np.degrees(np.median(errors)) < 1 and np.degrees(errors[-1]) < 1.5


def fly(flight, estimator, step):
    """Each pose's error in degrees, or NaN, as the camera makes a step in each of 24 frames."""
    errors = []
    for _ in range(24):
        flight.pose = se3.pose(np.negative(step)) @ flight.pose
        seen = flight.look(estimator)
        errors.append(np.nan if seen is None else np.degrees(se3.separation(seen, np.eye(4))[1]))
    return np.array(errors)


@pytest.mark.parametrize("then", ["sideways", "rest"])
def test_no_twin_of_a_flat_scene_is_reported_until_the_views_decide(then):
    flight, estimator = Flight(table(), pose(z=0.5, turn=(0, 0.3, 0))), create()
    flight.look(estimator)
    flight.pose = se3.pose((0.03, 0, -0.09)) @ flight.pose  # any two views fit both twins
    assert flight.look(estimator) is None and "more than one shape" in estimator.seen
    step = (0, 0.004, 0) if then == "sideways" else (0, 0, 0)
    errors = fly(flight, estimator, step)
    assert np.nanmax(errors) < 3 and errors[-1] < 0.3 and not estimator.seen


@needs_data
@pytest.mark.parametrize("first", [10, slow(40), 60, slow(80)])
def test_a_real_desk_gives_the_cameras_turn_from_any_first_frame(first):
    folder, estimator, errors = DATA / "visp-rbt", create(), []
    camera, rows = load_camera(folder / "camera.yaml"), (folder / "motion.csv").read_text().split()
    truths = [se3.pose(row[1:4], row[4:]) for row in np.loadtxt(rows[1:], delimiter=",")]
    for frame in range(first, first + 19):
        image = cv2.imread(str(folder / f"color/{frame:02}.jpg"), cv2.IMREAD_GRAYSCALE)
        if estimate := estimator.correct(View(frame / 30, Features(), camera, image=image)):
            truth = truths[frame] @ se3.inverse(truths[first])
            errors.append(se3.separation(estimate.base_M_target, truth)[1])
    assert len(errors) >= 12 and np.degrees(max(errors)) < 5 and np.degrees(errors[-1]) < 2
