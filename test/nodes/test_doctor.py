"""`pbvs doctor` finds planted faults; `init`, `up --record` and live `calibrate` set a cell up."""

import numpy as np
import pytest
from support.cells import CELL, DOTS, MOUNT, write_cell
from support.scenes import assert_near, pose

from pbvs_ros.cli.main import main
from pbvs_ros.config.cell import load_cell

pytestmark = pytest.mark.ros
NO_MOUNT = CELL.replace(MOUNT, "")


@pytest.fixture
def doctor(bench, capsys, monkeypatch):
    """What `doctor` prints of the outside cell with these faults.

    It runs in this process, which saves its imports. That cell announces itself often, so it
    need not be waited for as long as a stock driver.
    """
    for module in ("listener", "graph_reader"):
        monkeypatch.setattr(f"pbvs_ros.nodes.tools.{module}.DISCOVERY", 1.5)

    def run(text, *faults, seconds=1.5):
        bench.start_outside(*faults)
        main(["doctor", "--config", str(write_cell(bench.folder, text)), f"--seconds={seconds}"])
        return capsys.readouterr().out

    return run


def test_a_sound_cell_passes_and_is_not_moved(bench):
    bench.up(config := write_cell(bench.folder))
    bench.start_outside("stock")
    bench.wait_for(lambda: bench.said("not enabled"))
    status, output = bench.pbvs("doctor", "--config", config, "--seconds", 1.5)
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
        (
            CELL,
            "info_zero zero skew",
            ["not calibrated", "they are zero", "ms in the future", "hear nothing: /bench"],
        ),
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
def test_planted_faults_are_found_with_remedies(bench, doctor, text, faults, expected):
    from sensor_msgs.msg import Image

    bench.listen(Image, "/camera/image_raw")  # reliably, which the camera does not offer
    output = doctor(text, *faults.split())
    assert all(words in output for words in expected) and "->" in output, output


def test_jogging_reveals_a_wrong_size_and_wrong_stamps(bench, doctor):
    (bench.folder / "large.yaml").write_text(DOTS.replace("0.07", "0.084").replace("0.06", "0.072"))
    output = doctor(CELL.replace("dots.target", "large"), "jog", "late_stamps", seconds=3)
    assert "0.83 times the size" in output and "time_offset to -0.035" in output, output


def test_jogging_reveals_a_wrong_mount(doctor):
    assert "the mount is wrong" in doctor(CELL.replace("[0, -0.05", "[0, 0.05"), "jog", seconds=3)


def test_from_init_through_live_calibration_to_a_recorded_motion(bench, tmp_path, monkeypatch):
    from mcap.reader import make_reader

    (tmp_path / "dots.target.yaml").write_text(DOTS)
    bench.start_outside("jog", "late_stamps")
    bench.wait_for(lambda: bench.node.count_publishers("/robot_description"))
    assert bench.pbvs("init")[0] == 0 and "NOT FOUND" not in (tmp_path / "cell.yaml").read_text()
    assert bench.pbvs("init")[0] == 2
    monkeypatch.chdir(tmp_path)
    assert (
        main(
            ["calibrate", "live", "--seconds", "7", "--config", "cell.yaml", "--out", "mount.yaml"]
        )
        == 0
    )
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
    cell, estimators = (
        "--config cell.yaml --config mount.yaml",
        "--estimator iaekf --estimator epnp",
    )
    assert main(f"compare mount_bag {cell} {estimators} --out .".split()) == 0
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
