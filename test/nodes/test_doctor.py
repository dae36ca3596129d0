"""`pbvs doctor` finds planted faults; `init`, `up --record` and live `calibrate` set a cell up."""

import numpy as np
import pytest
from support.cells import CELL, DOTS, MOUNT, write_cell
from support.scenes import assert_near, pose

from pbvs_ros.cli.main import main
from pbvs_ros.config.cell import load_cell

pytestmark = pytest.mark.ros
NO_MOUNT = CELL.replace(MOUNT, "")


def doctor(bench, text, *faults, seconds=1.5):
    bench.start_outside(*faults)
    return bench.pbvs("doctor", "--config", write_cell(bench.folder, text), "--seconds", seconds)


def test_a_sound_cell_passes_and_is_not_moved(bench):
    bench.up(write_cell(bench.folder))
    bench.wait_for(lambda: bench.said("not enabled"))
    status, output = doctor(bench, CELL, "stock")
    assert status == 0 and "within reach: the tip will move" in output, output
    assert "pbvs_controller" in output and "idle: not enabled" in output
    assert not [
        line
        for line in output.splitlines()
        if line.startswith("warn") and not any(x in line for x in ("this host", "lost", "unguard"))
    ]
    assert "unguarded: its URDF has no collision shapes" in output
    assert not len(bench.finish_outside()["commands"])


@pytest.mark.parametrize(
    ("text", "faults", "expected"),
    [
        (
            CELL.replace("image_raw", "image").replace("joint_position", "pose"),
            "prefix",
            [
                "one of: /camera/image_raw",
                "nothing listens on",
                "no finite position for pan",
                "left_pan",
            ],
        ),
        (CELL, "info_zero zero skew", ["not calibrated", "they are zero", "ms in the future"]),
        (CELL, "large", ["fastdds.xml"]),
        (
            NO_MOUNT,
            "drop old_stamps",
            ["frames are lost", "old on arrival", "neither the URDF nor tf"],
        ),
        (
            NO_MOUNT,
            "link_frame looping covered",
            ["optical frame", "time jumps back", "found in 0 of"],
        ),
        (
            NO_MOUNT.replace("0.35]", "2.5]"),
            "tf info_model",
            ["plumb_bob", "out of reach"],
        ),
        (CELL, "far tf two_parents", ["may flip", "several parents"]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_planted_faults_are_found_with_remedies(bench, text, faults, expected):
    _, output = doctor(bench, text, *faults.split())
    assert all(words in output for words in expected) and "->" in output, output


def test_a_reliable_subscriber_to_a_best_effort_camera_is_named(bench):
    from sensor_msgs.msg import Image

    bench.listen(Image, "/camera/image_raw")
    assert "hear nothing: /bench" in doctor(bench, CELL)[1]


def test_jogging_reveals_a_wrong_size_and_wrong_stamps(bench):
    (bench.folder / "large.yaml").write_text(DOTS.replace("0.07", "0.084").replace("0.06", "0.072"))
    _, output = doctor(bench, CELL.replace("dots.target", "large"), "jog", "late_stamps", seconds=3)
    assert "0.83 times the size" in output and "time_offset to -0.035" in output, output


def test_jogging_reveals_a_wrong_mount(bench):
    assert (
        "the mount is wrong"
        in doctor(bench, CELL.replace("[0, -0.05", "[0, 0.05"), "jog", seconds=3)[1]
    )


def test_from_init_through_live_calibration_to_a_recorded_motion(bench, tmp_path):
    from mcap.reader import make_reader

    (tmp_path / "dots.target.yaml").write_text(DOTS)
    bench.start_outside("jog", "late_stamps")
    bench.wait_for(lambda: bench.node.count_publishers("/robot_description"))
    assert bench.pbvs("init")[0] == 0 and "NOT FOUND" not in (tmp_path / "cell.yaml").read_text()
    assert bench.pbvs("init")[0] == 2
    status, output = bench.pbvs(
        "calibrate", "live", "--seconds", 7, "--config", "cell.yaml", "--out", "mount.yaml"
    )
    assert status == 0, output
    camera = load_cell([tmp_path / "cell.yaml", tmp_path / "mount.yaml"]).camera["wrist"]
    assert_near(camera.parent_M_camera, pose(0, -0.05, 0.03), 1.0, 0.1)
    assert camera.time_offset == pytest.approx(-0.035, abs=0.002)
    bench.fault("late_stamps")
    up = bench.up(
        tmp_path / "cell.yaml", "--config", tmp_path / "mount.yaml", "--record", tmp_path / "bag"
    )
    bench.wait_for(lambda: bench.said("tracking"))
    assert "no goal" in bench.pbvs("call", "enable")[1]
    assert bench.pbvs("call", "teach")[0] == bench.pbvs("call", "enable")[0] == 0
    bench.wait_for_state("converged")
    up.terminate()
    assert up.wait(20) == 0
    with next((tmp_path / "bag").glob("*.mcap")).open("rb") as file:
        topics = {channel.topic for channel in make_reader(file).get_summary().channels.values()}
    assert {"/camera/image_raw", "/pbvs/commands"} <= topics and not any(
        "controller" in topic for topic in topics
    )
    flags = [
        "--config",
        str(tmp_path / "cell.yaml"),
        "--config",
        str(tmp_path / "mount.yaml"),
        "--out",
        str(tmp_path),
    ]
    assert (
        main(
            [
                "compare",
                str(tmp_path / "mount_bag"),
                *flags,
                "--estimator",
                "iaekf",
                "--estimator",
                "epnp",
            ]
        )
        == 0
    )
    table = np.genfromtxt(tmp_path / "compare.csv", delimiter=",", skip_header=1)
    assert len(table) == 2 and (table[:, -1] < 1.0).all()


def test_late_stamps_are_measured_in_a_move_and_doctor_gives_the_offset(bench):
    bench.start_outside("late_stamps")
    bench.up(config := write_cell(bench.folder))
    bench.start_servoing()
    bench.wait_for_state("converged")
    bench.wait_for(lambda: bench.learned("position accuracy (mm)"))
    bench.wait_for(lambda: bench.learned("wrist stamps late by (ms)"))
    assert float(bench.learned("wrist stamps late by (ms)")) == pytest.approx(35, abs=11)
    output = bench.pbvs("doctor", "--config", config)[1]
    assert "Set camera.wrist.time_offset to -0.0" in output and "follows a twist after" in output
