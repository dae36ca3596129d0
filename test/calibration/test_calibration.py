"""Finding a known mount from simulated views and recordings."""

from dataclasses import replace

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation
from support import handeye, outside_arm
from support.handeye import BOARD, FIXED_MOUNT, MOUNT, observations_of, shaken, stations, write_cell
from support.scenes import assert_near

from pbvs_ros.calibration import closed_form, poses
from pbvs_ros.calibration.calibrate import calibrate
from pbvs_ros.calibration.poses import Trajectory
from pbvs_ros.calibration.refine import _linearise, refine
from pbvs_ros.calibration.solve import solve_motion, solve_stills
from pbvs_ros.calibration.sources import bag_arm
from pbvs_ros.calibration.symmetry import symmetries
from pbvs_ros.calibration.table import read_poses
from pbvs_ros.calibration.views import Views
from pbvs_ros.cli.main import main
from pbvs_ros.config.cell import load_cell
from pbvs_ros.errors import InputError, JobError
from pbvs_ros.geometry import se3
from pbvs_ros.recording.bags.writer import BagWriter

TURNS = symmetries(BOARD)


def run(source, cell, out, *flags):
    """The camera's settings, with the command's result as a further configuration."""
    assert main(["calibrate", str(source), "--config", str(cell), "--out", str(out), *flags]) == 0
    return load_cell([cell, out]).camera["wrist"]


def show(result, truth):
    distance, angle = se3.separation(result.parent_M_camera, truth)
    print(f"Error: {1e3 * distance:.3f} mm, {np.degrees(angle):.3f}°")
    assert_near(result.parent_M_camera, truth, 1, 0.1)


@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_table_of_images_gives_the_mount(tmp_path, is_fixed):
    table = handeye.write_stills(tmp_path, *stations(12, np.random.default_rng(0), is_fixed))
    settings = run(table, write_cell(tmp_path), tmp_path / "mount.yaml")
    show(settings, FIXED_MOUNT if is_fixed else MOUNT)
    assert settings.parent_frame == ("base_link" if is_fixed else "tool0")
    text = (tmp_path / "mount.yaml").read_text()
    assert "format_version: 1" in text and "time_offset" not in text


@pytest.mark.parametrize(("offset", "by_tf"), [(-0.0437, False), (0.312, True)])
def test_a_bag_gives_the_mount_and_the_time_offset(tmp_path, offset, by_tf):
    (tmp_path / "arm.urdf").write_text(outside_arm.urdf())
    cell = write_cell(tmp_path, more=handeye.ROBOT.replace("{", "{urdf: arm.urdf, "))
    settings = run(
        handeye.write_bag(tmp_path / "bag", offset, by_tf), cell, tmp_path / "mount.yaml"
    )
    show(settings, MOUNT)
    print(f"Error: {1e3 * (settings.time_offset - offset):.3f} ms")
    assert settings.time_offset == pytest.approx(offset, abs=0.002)


def test_a_bags_urdf_is_read_from_the_cells_own_topic(tmp_path):
    store, q = get_typestore(Stores.ROS2_JAZZY), outside_arm.GOAL_JOINTS
    header = store.types["std_msgs/msg/Header"](
        store.types["builtin_interfaces/msg/Time"](0, 0), ""
    )
    messages = {
        "/arm/urdf": store.types["std_msgs/msg/String"](outside_arm.urdf()),
        "/joint_states": store.types["sensor_msgs/msg/JointState"](
            header, outside_arm.NAMES, q, q, q
        ),
    }
    with BagWriter(tmp_path / "bag") as bag:
        for topic, message in messages.items():
            bag.add_topic(topic, message.__msgtype__)
            for stamp in (1.0, 2.0):
                bag.write(topic, stamp, store.serialize_cdr(message, message.__msgtype__))
    cell = write_cell(tmp_path, more=handeye.ROBOT.replace("{", "{description_topic: /arm/urdf, "))
    arm = bag_arm(tmp_path / "bag", load_cell([cell]))
    assert np.allclose(arm.at(np.array([1.5])), outside_arm.forward(q))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--camera", "wirst"], 'Did you mean "wrist"'),
        (["--seconds", "nan"], "--seconds"),
        (["--arm-poses", "arm.csv"], "--arm-poses"),
    ],
)
def test_a_wrong_flag_is_refused_before_a_live_recording(
    tmp_path, monkeypatch, capsys, flags, words
):
    monkeypatch.setattr(
        "pbvs_ros.nodes.bringup.standalone.ensure_ros", lambda: pytest.fail("it records")
    )
    files = ["--config", str(write_cell(tmp_path)), "--out", str(tmp_path / "mount.yaml")]
    assert main(["calibrate", "live", *files, *flags]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("is_fixed", [False, True])
def test_the_jacobian_matches_finite_differences(is_fixed):
    random = np.random.default_rng(0)
    seen, tips = stations(4, random, is_fixed)
    views = Views(observations_of(seen, random, 0, 1.1), tips, is_fixed, random.normal(size=(4, 6)))
    mount = FIXED_MOUNT if is_fixed else MOUNT
    target = se3.inverse(views.parent_M_holder[0]) @ mount @ seen[0]

    def at(step):
        return _linearise(
            views, se3.plus(mount, step), se3.plus(target, step[6:]), 1.1 + step[12], step[13]
        )

    numeric = np.stack([(at(-step)[0] - at(step)[0]) / 2e-6 for step in 1e-6 * np.eye(14)], axis=2)
    assert np.allclose(at(np.zeros(14))[1], numeric, atol=1e-4)


def test_with_an_inexact_arm_it_beats_the_closed_form_and_knows_its_error():
    ours, theirs, squares = [], [], []
    for seed in range(12):
        random = np.random.default_rng(seed)
        seen, tips = stations(15, random)
        views = Views(observations_of(seen, random), shaken(tips, random, 2e-4, 3e-4), False)
        first = closed_form.first_mount(views)
        solution = refine(views, first)
        miss = se3.minus(solution.parent_M_camera, MOUNT)
        squares.append(miss @ np.linalg.solve(solution.covariance[:6, :6], miss))
        ours.append(se3.magnitudes(miss))
        theirs.append(se3.separation(first, MOUNT))
    assert (np.mean(ours, axis=0) < 0.7 * np.mean(theirs, axis=0)).all()
    assert (np.mean(ours, axis=0) < (0.001, np.radians(0.1))).all() and 3 < np.mean(squares) < 12


def test_outlier_views_are_named_and_left_out():
    random = np.random.default_rng(1)
    seen, tips = stations(15, random)
    tips[[2, 9]] = tips[[9, 2]]
    tips[5, 0, 3] += 0.004
    result = solve_stills(observations_of(seen, random), tips, TURNS)
    assert np.flatnonzero(result.is_outlier).tolist() == [2, 5, 9]
    assert_near(result.parent_M_camera, MOUNT, 0.5, 0.05)


@pytest.mark.parametrize("scale", [1.0, 0.97, 1.25])
def test_a_wrong_size_is_measured_and_does_not_move_the_mount(scale):
    random = np.random.default_rng(2)
    seen, tips = stations(10, random)
    result = solve_stills(observations_of(seen, random, scale=scale), tips, TURNS)
    assert result.scale == pytest.approx(scale, abs=0.002) and result.is_rescaled == (scale != 1)
    assert_near(result.parent_M_camera, MOUNT, 1, 0.1)


def test_views_of_a_look_alike_board_may_be_turned_either_way():
    random = np.random.default_rng(3)
    seen, tips = stations(10, random, turns=(0.4, 0.4, 3.0))
    observations = [
        observation.relabelled(TURNS[random.integers(2)])
        for observation in observations_of(seen, random)
    ]
    result = solve_stills(observations, tips, TURNS)
    assert not result.is_outlier.any()
    assert_near(result.parent_M_camera, MOUNT, 1, 0.1)


@pytest.mark.parametrize("around", [[0.0], np.arange(-0.5, 0.5, 0.01)])
def test_a_recording_of_views_at_rest_gives_no_time_offset(around):
    random = np.random.default_rng(7)
    seen, tips = stations(20, random)
    observations = [replace(s, stamp=3.0 * n) for n, s in enumerate(observations_of(seen, random))]
    stamps = np.add.outer(3.0 * np.arange(20), around).ravel()
    arm = Trajectory(stamps, shaken(np.repeat(tips, len(around), axis=0), random, 2e-5, 2e-5))
    result = solve_motion(observations, arm, TURNS)
    assert result.time_offset is None and len(result.names) == 20
    assert_near(result.parent_M_camera, MOUNT, 1, 0.1)
    with pytest.raises(JobError, match="one clock"):
        solve_motion([replace(s, stamp=s.stamp + 1e9) for s in observations], arm, TURNS)


@pytest.mark.parametrize("is_fixed", [False, True])
def test_noisy_motion_gives_the_mount_and_the_time_offset(is_fixed):
    random = np.random.default_rng(8)
    seen, tips = stations(12, random, is_fixed)
    arm, times = Trajectory(0.4 * np.arange(12), tips), np.arange(0, 4.4, 0.004)
    mount = FIXED_MOUNT if is_fixed else MOUNT
    relative = (lambda tip: tip) if is_fixed else se3.inverse
    target = se3.inverse(relative(tips[0])) @ mount @ seen[0]
    exposures = np.sort(random.uniform(0.1, 4.3, 80))
    views = [se3.inverse(mount) @ relative(tip) @ target for tip in arm.at(exposures)]
    pairs = zip(observations_of(views, random), exposures, strict=True)
    observations = [replace(observation, stamp=time + 0.061) for observation, time in pairs]
    measured = Trajectory(times, shaken(arm.at(times), random, 2e-4, 3e-4))
    result = solve_motion(observations, measured, TURNS)
    show(result, mount)
    print(f"Error: {1e3 * (result.time_offset + 0.061):.3f} ms")
    assert result.is_fixed == is_fixed and result.time_offset == pytest.approx(-0.061, abs=0.002)


def test_it_needs_no_closed_form_of_opencvs(monkeypatch):
    monkeypatch.delattr("cv2.calibrateHandEye", raising=False)
    random = np.random.default_rng(4)
    seen, tips = stations(8, random)
    assert_near(
        solve_stills(observations_of(seen, random), tips, TURNS).parent_M_camera, MOUNT, 1, 0.1
    )


@pytest.mark.parametrize(
    ("count", "turns", "words"),
    [
        (10, (0.01, 0.01, 0.01), "each of the tip's x, y and z axes"),
        (10, (0.01, 0.01, 1.0), "about the tip's x and y axes"),
        (10, (0.5, 0.01, 0.01), "about the tip's x and z axes"),
        (3, (0.5, 0.5, 0.5), "too few views"),
    ],
)
def test_too_little_motion_is_refused_with_the_motion_to_add(count, turns, words):
    random = np.random.default_rng(5)
    seen, tips = stations(count, random, turns=turns)
    with pytest.raises(JobError, match=words):
        solve_stills(observations_of(seen, random), tips, TURNS)


def test_quaternions_in_the_wrong_order_are_refused():
    random = np.random.default_rng(6)
    seen, tips = stations(12, random)
    tips = np.array([se3.pose(tip[:3, 3], np.roll(se3.quaternion(tip), 1)) for tip in tips])
    with pytest.raises(JobError, match="order x, y, z, w"):
        solve_stills(observations_of(seen, random), tips, TURNS)


TABLE = "image,x,y,z,qx,qy,qz,qw\na.png,0.5,-0.25,1e-1,0,0,0.6,0.8\nb.png,1,2,3,0,0,0,1\n"


@pytest.mark.parametrize(
    "data",
    [
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        ("sep=;\n" + TABLE.replace(",", ";").replace("0.", "0,")).encode(),
        ("My views\n\n" + TABLE.replace(",", " , ").replace("image", "Image") + ",,,\n").encode(),
        TABLE.split("\n", 1)[1].encode(),
        b"qw,qx,qy,qz,note,x,y,z,image\n.8,0,0,.6,,.5,-.25,.1,a.png\n1,0,0,0,hi,1,2,3,b.png",
    ],
)
def test_tables_are_read_as_people_save_them(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data)
    first, second = read_poses(tmp_path / "t.csv", "image")
    assert (first.key, second.key) == ("a.png", "b.png")
    assert np.allclose(first.pose, se3.pose((0.5, -0.25, 0.1), (0, 0, 0.6, 0.8)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (",qw", ",w", "no column qw"),
        ("0.5", "0,5", "line 2: has 9 values"),
        ("0.5", "nan", 'line 2: x is "nan"'),
        ("0.5", "500", "in metres"),
        ("0.8", "8", "unit quaternion"),
        ("", "", 'line 2: image "a.png" cannot be read'),
    ],
)
def test_a_wrong_table_is_explained(tmp_path, old, new, words):
    (tmp_path / "t.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(InputError, match=words):
        calibrate(tmp_path / "t.csv", load_cell([write_cell(tmp_path)]))


@pytest.mark.parametrize(("kind", "parent"), [("eye_in_hand", "flange"), ("eye_on_base", "base")])
def test_a_result_of_easy_handeye2_is_imported(tmp_path, capsys, kind, parent):
    source, cell = tmp_path / "mine.calib", write_cell(tmp_path)
    source.write_text(
        f"parameters: {{calibration_type: {kind}, robot_base_frame: base, "
        "robot_effector_frame: flange, tracking_base_frame: camera_link}\n"
        "transform: {translation: {x: 0.1, y: 0.2, z: 0.3}, rotation: {x: 0, y: 0.6, z: 0, w: 0.8}}"
    )
    settings = run(source, cell, tmp_path / "mount.yaml")
    assert settings.parent_frame == parent and "optical" in capsys.readouterr().err
    assert np.allclose(settings.parent_M_camera, se3.pose((0.1, 0.2, 0.3), (0, 0.6, 0, 0.8)))
    run(source, cell, tmp_path / "mount.yaml")  # an earlier result may be replaced; the cell not
    assert main(["calibrate", str(source), "--config", str(cell), "--out", str(cell)]) == 2
    ours = (out := tmp_path / "mount.yaml").read_text()
    goal = "/**: {ros__parameters: {goal.xyz: [0.0, 0.0, 0.3]}}"
    for text in (ours.replace("wrist", "other"), ours.split("\n", 1)[1], goal):
        out.write_text(text)
        assert main(["calibrate", str(source), "--config", str(cell), "--out", str(out)]) == 2
        assert out.read_text() == text


def test_a_scale_is_applied_only_beyond_three_of_its_printed_deviations():
    results = []
    for seed in range(4):
        seen, tips = stations(6, random := np.random.default_rng(seed))
        observations = observations_of(seen, random, scale=1.015)
        results.append(
            result := solve_stills(observations, shaken(tips, random, 2e-4, 3e-4), TURNS)
        )
        assert result.is_rescaled == (abs(result.scale - 1) > 3 * result.scale_deviation)
    assert len({result.is_rescaled for result in results}) == 2


def test_no_mount_is_written_that_is_uncertain_by_centimetres(tmp_path, capsys):
    seen, tips = stations(6, random := np.random.default_rng(0), turns=(0.2, 0.2, 0.2))
    table = handeye.write_stills(tmp_path, seen, shaken(tips, random, 4e-3, 4e-3))
    files = ["--config", str(write_cell(tmp_path)), "--out", str(tmp_path / "mount.yaml")]
    assert main(["calibrate", str(table), *files]) == 1
    assert "is uncertain by" in capsys.readouterr().err and not (tmp_path / "mount.yaml").exists()


def test_stacks_of_poses_agree_with_scipy_near_no_turn_and_a_half_turn():
    angles = np.array([0.0, 1e-9, 0.3, 2.9, np.pi - 1e-7])
    vectors = angles[:, None] * Rotation.random(5, random_state=0).apply([1, 0, 0])
    assert np.allclose(poses.log_rotations(Rotation.from_rotvec(vectors).as_matrix()), vectors)
    some = Rotation.from_rotvec(vectors[:4])
    mean = poses.mean(poses.compose(some.as_matrix(), np.zeros((4, 3))))
    assert np.allclose(mean[:3, :3], some.mean().as_matrix())
